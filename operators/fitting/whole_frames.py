"""Keys on whole frames only. The samples lie on those already, but old keys may not."""

from dataclasses import replace

import numpy as np

from ..bake.outcomes import GROUP_CHANNELS, GroupOf
from ..clips.slots import curves_by_path
from ..scene.curves import read_keys
from ..scene.targets import by_owner
from .groups import ChannelGroup, CurvesToFit


def on_whole_frames(work: CurvesToFit) -> CurvesToFit:
    """A group that has a key between frames gets new keys, even if those are more."""
    clips = []
    for take, clip in zip(work.bake.takes, work.clips, strict=True):
        curves = {owner: curves_by_path([take.source_of(owner)]) for owner in by_owner(take.keyed)}
        first, last = clip.window or (-np.inf, np.inf)
        groups: dict[GroupOf, ChannelGroup] = dict(clip.groups)
        for (target, group), channels in clip.groups.items():
            paths = map(target.path, GROUP_CHANNELS.get(group, ()))
            own = [curve for path in paths for curve in curves[target.owner].get(path, ())]
            times = np.concatenate([[], *(read_keys(c, ("co",))["co"][:, 0] for c in own)])
            if channels.source and (times[(times >= first) & (times <= last)] % 1).any():
                # Other end keys would change the length of a cycle.
                stays = channels.source.must_stay or (
                    channels.repeats and any(frame % 1 for frame in channels.frames)
                )
                source = replace(channels.source, must_go=not stays, must_stay=stays)
                groups[target, group] = replace(channels, source=source)
        ends = [
            replace(
                own, frames={at: (np.floor(a), np.ceil(b)) for at, (a, b) in own.frames.items()}
            )
            for own in clip.ends
        ]
        clips.append(replace(clip, groups=groups, ends=ends))
    return replace(work, clips=clips)
