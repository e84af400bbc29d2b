"""Going on from work that another release of vdenoise saved."""

import logging
from collections.abc import Callable, Iterable

from vdenoise.pipeline.clip.cutting import Segment
from vdenoise.pipeline.segments.state import announce_fresh_start
from vdenoise.pipeline.segments.store import Outcome, Store


def take_over(
    store: Store,
    segments: Iterable[Segment],
    saved: dict[Segment, Outcome],
    execute: Callable[[list[Segment]], Iterable[tuple[Segment, Outcome]]],
) -> int:
    """Add the other release's segments to `saved`, if this one would make the same. Return the frames made to see that.

    One segment is made again as a test: the largest, since any release leaves a black leader alike. If it differs, it
    had to be made again anyway.
    """
    if (other := store.other_release) is None:
        return 0
    theirs = {segment: outcome for segment in segments if (outcome := other.whole(segment))}
    is_first_run, redone = not saved, 0
    if tested := max(theirs, key=lambda segment: other.path(segment).stat().st_size, default=None):
        if tested not in saved:
            frames = f"frames {tested.frames[0]} to {tested.frames[-1]}"
            logging.getLogger("vdenoise").info("redoing %s, to check the work of vdenoise %s", frames, other.release)
            saved.update(execute([tested]))
            redone = len(tested.frames)
        if store.checksum(tested) == other.checksum(tested):
            for segment in theirs.keys() - saved.keys():
                store.adopt(segment, other, theirs[segment])
                saved[segment] = theirs[segment]
            return redone
    if redone or is_first_run:
        change = "gives other results with these settings" if tested else "cuts this clip into other segments"
        announce_fresh_start(store.folder.parent, f"that vdenoise {other.release} saved, but {store.release} {change}")
    return redone
