"""Whether a new partition is worth moving to, for meshes and plain graphs alike."""

from typing import NamedTuple

WORTHWHILE = 0.02  # share of the time lost that a new partition must save; less is within the search's own noise


class Merits(NamedTuple):
    excess: float  # a measure of how far parts are above their ceilings; 0 if none is
    lost: float  # time until the next rebalance, beyond the ideal and with the migration that it takes to get here
    working: int  # parts that have work
    components: int  # of all parts, if they are to be contiguous; otherwise 0


def worth_moving(old: Merits, new: Merits) -> bool:
    if new.components < old.components or (old.excess > 0 and new.working > old.working):
        return True
    if abs(new.excess - old.excess) > 1e-9:
        return new.excess < old.excess
    return new.lost < (1 - WORTHWHILE) * old.lost
