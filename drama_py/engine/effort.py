"""How hard the engine tries, as data."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    members: int  # most vertices that merge into one, per level
    bisections: int  # tries at each halving of a block
    sweeps: int  # of annealing, per level
    balancing: int  # rounds in which the coarsest level is brought to balance
    starts: int  # fresh partitions to choose from
    cycles: int  # in which the best of the runs is crossed with the others
    polish: int  # sweeps on the true cost
    runs: int = 1  # of the whole multilevel scheme
    markets: int = 2  # rounds of levelling
    coarsest: int = 20  # vertices per part at which coarsening stops


EFFORTS = {
    "fast": Effort(members=6, bisections=2, sweeps=3, balancing=6, starts=1, cycles=0, polish=2),
    "default": Effort(members=3, bisections=4, sweeps=12, balancing=10, starts=1, cycles=0, polish=6),
    "strong": Effort(members=2, bisections=8, sweeps=60, balancing=30, starts=2, runs=4, cycles=2, polish=30),
}
from drama_py.engine.tune import P
from dataclasses import replace

EFFORTS = {k: replace(v, **getattr(P, "e", {})) for k, v in EFFORTS.items()}
