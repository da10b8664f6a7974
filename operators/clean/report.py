"""What Clean Up tells the user."""

from collections.abc import Mapping

from ..bake.reports import outcome_of, switched_off
from ..fitting.reduce import Reduced
from ..scene.report import About, Notice, Outcome, in_units, listed
from ..scene.targets import Target, described
from ..shapes.cleaning import FittedShapes
from .options import CleanOptions


def cleaned(
    result: Reduced,
    options: CleanOptions,
    tolerances: Mapping[Target, float],
    key_counts: tuple[int, int],
    warnings: list[Notice],
) -> Outcome:
    bake, largest, (before, after) = result.bake, result.movement.distance, key_counts
    warnings = warnings + result.warnings + switched_off(bake)
    least, most = (pick(tolerances[target] for target in bake.changed) for pick in (min, max))
    if 0 < most < largest <= most + bake.extent.rounding:
        text = "The tolerance is finer than Blender's rounding at this distance"
        warnings.append(Notice(About.MOVED, text))
    tolerance = f"{in_units(least)} to {in_units(most)}" if least < most else in_units(most)
    summary = (
        f"Cleaned {described(bake.changed)} from {before:,} to {after:,} keys{_span(options)}. "
        f"Largest movement {in_units(largest)}, tolerance {tolerance}"
    )
    if result.recovered:
        summary += f". Recovered {result.recovered:,} of the animator's own keys"
    figures = {"keys_before": before, "keys_after": after, "error": largest}
    figures |= {"keys_recovered": result.recovered}
    figures |= {"tolerance": most, "least_tolerance": least}
    return outcome_of(bake, options, summary, warnings, **figures)


def with_shapes(outcome: Outcome, shapes: FittedShapes) -> Outcome:
    """The outcome for the transforms, with that for the shape keys."""
    if not shapes.new_keys:
        return outcome
    figures, distance = dict(outcome.figures), shapes.movement.distance
    names = listed(Target(clip.meshes[0]).label for clip, _ in shapes.new_keys)
    summary = (
        f"Cleaned the shape keys of {names} from {shapes.keys_before:,} to "
        f"{shapes.keys_after:,} keys, which moves vertices by up to {in_units(distance)}"
    )
    if "tolerance" in figures:
        summary = f"{outcome.summary}. {summary}"
    figures["keys_before"] += shapes.keys_before
    figures["keys_after"] += shapes.keys_after
    return Outcome(summary, outcome.warnings, figures | {"shape_error": distance})


def unchanged(summary: str, keys: int, warnings: list[Notice]) -> Outcome:
    return Outcome(summary, warnings, {"keys_before": keys, "keys_after": keys, "error": 0.0})


def _span(options: CleanOptions) -> str:
    ends = (("from", options.frame_start), ("up to", options.frame_end))
    return "".join(f", {word} frame {frame:g}" for word, frame in ends if frame is not None)
