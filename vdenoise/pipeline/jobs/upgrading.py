"""Going on from work that another release of vdenoise saved."""

import logging
from collections.abc import Callable, Iterable

from vdenoise.pipeline.engine.segments import Segment
from vdenoise.pipeline.tasks.state import announce_fresh_start
from vdenoise.pipeline.tasks.store import Store
from vdenoise.pipeline.tasks.task import Outcome


def take_over(
    store: Store,
    segments: Iterable[Segment],
    saved: dict[Segment, Outcome],
    execute: Callable[[list[Segment]], Iterable[tuple[Segment, Outcome]]],
) -> int:
    """Add the other release's segments to `saved`, if this one would make the same. Return the frames made to see that.

    One segment is the witness: the largest, since any release leaves a black leader alike. If it differs, it had to be
    made again anyway.
    """
    if (other := store.other_release) is None:
        return 0
    theirs = {segment: outcome for segment in segments if (outcome := other.whole(segment))}
    is_first_run, redone = not saved, 0
    if witness := max(theirs, key=lambda segment: other.path(segment).stat().st_size, default=None):
        if witness not in saved:
            frames = f"frames {witness.own[0]} to {witness.own[-1]}"
            logging.getLogger("vdenoise").info("redoing %s, to check the work of vdenoise %s", frames, other.release)
            saved.update(execute([witness]))
            redone = len(witness.own)
        if store.checksum(witness) == other.checksum(witness):
            for segment in theirs.keys() - saved.keys():
                store.adopt(segment, other, theirs[segment])
                saved[segment] = theirs[segment]
            return redone
    if redone or is_first_run:
        change = "gives other results with these settings" if witness else "cuts this clip into other segments"
        announce_fresh_start(store.folder.parent, f"that vdenoise {other.release} saved, but {store.release} {change}")
    return redone
