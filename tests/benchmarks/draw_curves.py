"""The README's picture: one real curve as keyed, baked, after Decimate and after Clean Up."""

from timing import leave_after

# isort: split
import bpy
import numpy as np
import polar_transform
from characters import press
from checkout import ROOT
from hand_keyed import bake_in_place, opened_robot
from scenes import curves, decimate, key_points, play

CLIP, MARGIN = "Idle-cycle", 0.001
PATH, INDEX, FRAMES = 'pose.bones["Body"].location', 1, (0, 300)
WIDTH, HEIGHT = 900, 120
FONT = 'font-family="sans-serif" font-size="15"'


def shown():
    return next(c for c in curves(bpy.data.objects["Armature"], PATH) if c.array_index == INDEX)


def opened():
    play(opened_robot(), bpy.data.actions[CLIP])


def panel(row, title, color, keyed):
    heights = keyed[:, 1].min(), keyed[:, 1].max()

    def placed(points):
        x = np.interp(points[:, 0], FRAMES, (15, WIDTH - 15))
        y = np.interp(points[:, 1], heights, (HEIGHT - 10, 32))
        return np.column_stack([x, y + row * HEIGHT])

    def line(points, stroke, width):
        text = " L ".join(f"{x:.1f},{y:.1f}" for x, y in placed(points))
        return f'<path d="M {text}" fill="none" stroke="{stroke}" stroke-width="{width}"/>'

    keys = key_points(shown())[0]
    radius = 1.3 if len(keys) > 200 else 3.5
    return [
        f'<text x="15" y="{row * HEIGHT + 20}" {FONT}>{title}: {len(keys)} keys</text>',
        line(keyed, "#e0e0e0", 5),
        line(played(shown()), color, 1.5),
        *(
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}" fill="{color}"/>'
            for x, y in placed(keys)
        ),
    ]


def played(curve):
    return np.array([(frame, curve.evaluate(frame)) for frame in range(FRAMES[0], FRAMES[1] + 1)])


def main():
    polar_transform.register()
    opened()
    keyed = played(shown())
    parts = panel(0, "As the animator keyed it", "#2a62b8", keyed)
    bake_in_place(bpy.data.actions[CLIP])
    parts += panel(1, "Baked", "#555555", keyed)
    decimate(MARGIN)
    parts += panel(2, "After Decimate", "#c8502a", keyed)
    opened()
    bake_in_place(bpy.data.actions[CLIP])
    press("clean")
    parts += panel(3, "After Clean Up", "#1a8c4d", keyed)
    size = f'width="{WIDTH}" height="{4 * HEIGHT}"'
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size}>',
        f'<rect {size} fill="white"/>',
        *parts,
        "</svg>",
    ]
    (ROOT / "docs" / "images" / "curves.svg").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    leave_after(main)
