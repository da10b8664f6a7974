"""The README's picture: one captured curve baked, after Decimate and after Clean Up."""

from timing import leave_after

# isort: split
import bpy
import numpy as np
import polar_transform
from bench_clean import keys, opened
from characters import press
from checkout import ROOT
from scenes import Recording, animated_frames, curves, decimate, key_points

FILE, MARGIN = "cmu_01_01.bvh", 0.01
PATH, INDEX, FRAMES = 'pose.bones["LeftLeg"].rotation_euler', 0, (150, 750)
WIDTH, HEIGHT = 900, 140
FONT = 'font-family="sans-serif" font-size="15"'


def knee():
    found = curves(bpy.context.object)
    return next(c for c in found if (c.data_path, c.array_index) == (PATH, INDEX))


def panel(row, title, color, heights, baked):
    def placed(points):
        x = np.interp(points[:, 0], FRAMES, (15, WIDTH - 15))
        return np.column_stack(
            [x, np.interp(points[:, 1], heights, (HEIGHT - 8, 30)) + row * HEIGHT]
        )

    def line(points, stroke, width):
        text = " L ".join(f"{x:.1f},{y:.1f}" for x, y in placed(points))
        return f'<path d="M {text}" fill="none" stroke="{stroke}" stroke-width="{width}"/>'

    own = key_points(knee())[0]
    own = own[(own[:, 0] >= FRAMES[0]) & (own[:, 0] <= FRAMES[1])]
    caption = f"{title}: {len(own)} keys here, {keys():,} in the clip"
    return [
        f'<text x="15" y="{row * HEIGHT + 20}" {FONT}>{caption}</text>',
        line(baked, "#d8d8d8", 5),
        line(played(knee()), color, 1.5),
        *(
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{3 if row else 1.3}" fill="{color}"/>'
            for x, y in placed(own)
        ),
    ]


def played(curve):
    return np.array([(frame, curve.evaluate(frame)) for frame in np.arange(*FRAMES, 1.0)])


def main():
    polar_transform.register()
    opened(FILE)
    source = Recording(animated_frames())
    baked = played(knee())
    heights = baked[:, 1].min() - 0.05, baked[:, 1].max() + 0.05
    parts = panel(0, "Baked", "#555555", heights, baked)
    decimate(MARGIN)
    parts += panel(1, "Decimate", "#c8502a", heights, baked)
    distance = float(source.moved())
    opened(FILE)
    press("clean", tolerance=distance)
    parts += panel(2, "Clean Up, within the same distance", "#1a8c4d", heights, baked)
    size = f'width="{WIDTH}" height="{3 * HEIGHT}"'
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size}>',
        f'<rect {size} fill="white"/>',
        *parts,
        "</svg>",
    ]
    (ROOT / "docs" / "images" / "curves.svg").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    leave_after(main)
