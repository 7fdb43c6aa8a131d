"""How hard the engine tries, as data."""

from dataclasses import dataclass, replace

MANY_PARTS = 512


@dataclass(frozen=True)
class Effort:
    members: int  # most vertices that merge into one, per level
    bisections: int  # tries at each halving of a block
    sweeps: int  # of annealing, per level
    balancing: int  # rounds in which the coarsest level is brought to balance
    starts: int  # times that each way to start is tried on the coarsest level
    cycles: int  # in which the best of the runs is crossed with the others
    polish: int  # sweeps on the true cost
    runs: int = 1  # of the whole multilevel scheme
    fresh_runs: int = 1  # the same, where there is no current partition and so only one way to start
    selections: int = 2  # rounds of levelling
    coarsest: int = 20  # vertices per part at which coarsening stops


EFFORTS = {
    "fast": Effort(members=8, bisections=2, sweeps=4, balancing=6, starts=1, cycles=0, polish=3),
    "default": Effort(members=3, bisections=4, sweeps=14, balancing=10, starts=1, cycles=0, polish=6, fresh_runs=2),
    "strong": Effort(
        members=3, bisections=8, sweeps=70, balancing=30, starts=2, cycles=3, polish=30, runs=4, fresh_runs=6
    ),
}


def for_many_parts(effort: Effort) -> Effort:
    """With many parts nearly every coarse vertex is on a boundary, and chance evens out between rival attempts."""
    coarsest = 8 if effort.coarsest == Effort.coarsest else effort.coarsest
    sweeps, balancing = min(effort.sweeps, 8), min(effort.balancing, 6)
    return replace(
        effort,
        polish=min(effort.polish, 3),
        sweeps=sweeps,
        balancing=balancing,
        fresh_runs=1,
        selections=1,
        coarsest=coarsest,
    )
