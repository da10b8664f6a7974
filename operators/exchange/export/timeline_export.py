"""Export to USD and Alembic, which have one timeline and no clips."""

from pathlib import Path

from ...scene.journal import temporarily
from ...scene.steps import Steps
from .formats import set_frame_range, write_alembic, write_usd
from .helpers import ExportHelpers
from .options import USD, format_of
from .order import Order, Written
from .scope import with_parents


def export_timeline(order: Order, draft: Path) -> Steps[Written]:
    (clip,), (run,) = order.clips, order.recordings.runs
    is_usd = format_of(draft) == USD
    # Both also write the parents of a selection, and Alembic has no bones.
    helpers = ExportHelpers(order, with_parents(order.objects), is_usd, bones_carry_objects=False)
    first, last, lost = int(clip.frames[0]), int(clip.frames[-1]), helpers.lost
    yield 0.2
    with temporarily() as journal, helpers.following(run):
        set_frame_range(journal, order.context.scene, max(first, 0), max(last, 0))
        if is_usd:
            write_usd(draft, order.options)
        else:
            write_alembic(draft, order.options, first, last)
    if is_usd and first < 0:
        lost.append(f'frames {first} to -1 of "{clip.name}"')
    return Written(1, len(helpers.sheared), lost=lost)
