"""Share a sweep of polishing between two threads, each of which changes only its own half of the parts.

Neither can tell the other's parts apart, so the result does not depend on their timing, nor on
whether they run at the same time at all. Moves between the halves are made afterwards.
"""

from functools import partial

import numpy as np

from drama_py.compiled.threads import run_all
from drama_py.engine.random_numbers import derive_seed
from drama_py.engine.refinement.hypergraph.annealing import Sweep, polish
from drama_py.engine.refinement.hypergraph.move_sets import MoveSet
from drama_py.engine.refinement.objective import Objective
from drama_py.engine.structures.hypergraph import FinestLevel
from drama_py.engine.structures.work_list import WorkList

FEWEST_NETS, FEWEST_PARTS = 1500, 8  # with which halving pays


def halves(senders: np.ndarray, receivers: np.ndarray, parts: int, seed: int) -> np.ndarray:
    """A mask of half of the parts, with few boundaries between it and the rest: smoothed noise, cut at its median."""
    one, other = np.append(senders, receivers), np.append(receivers, senders)
    heights, degrees = np.random.default_rng(seed).random(parts), 1 + np.bincount(one, minlength=parts)
    for _ in range(min(round(3 * parts ** (1 / 3)), 16)):
        heights = (heights + np.bincount(one, heights[other], parts)) / degrees
    upper = np.zeros(parts, bool)
    upper[np.argsort(heights, kind="stable")[parts // 2 :]] = True
    return upper


def sweep_halves(
    finest: FinestLevel,
    objective: Objective,
    load: np.ndarray,
    owners: np.ndarray,
    cut: WorkList,
    move_sets: list[MoveSet],
    nets: np.ndarray,
    sweep: Sweep,
) -> np.ndarray:
    """Sweep the parts in `sweep.mine` beside the others. Returns the nets that are left for moves between the two."""
    hypergraph, listed = finest.hypergraph, cut.length[0]
    holding = owners[hypergraph.holders[nets]]

    def sweep_half(half: int, mine: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        seen_as = np.where(mine, move_sets[half].seen_as, np.argmin(mine)).astype(np.int32)
        own_nets, own_load = nets[mine[holding]], load.copy()
        new = WorkList(cut.listed, np.empty_like(cut.items), np.zeros_like(cut.length))
        own_objective, move_set = (
            objective._replace(scratch=objective.scratch.copy()),
            move_sets[half]._replace(seen_as=seen_as),
        )
        own_sweep = sweep._replace(mine=mine, seed=derive_seed(sweep.seed, half))
        deferred = polish(hypergraph, finest.links, own_objective, own_load, owners, new, move_set, own_nets, own_sweep)
        return own_nets[:deferred], new.items[: new.length[0]], own_load

    jobs = [partial(sweep_half, half, mine) for half, mine in enumerate((sweep.mine, ~sweep.mine))]
    deferred, newly_cut, loads = zip(*run_all(jobs, finest.team.threads), strict=True)
    load[:] = np.where(sweep.mine[:, np.newaxis], *loads)
    cut.length[0] += sum(map(len, newly_cut))
    np.concatenate(newly_cut, out=cut.items[listed : cut.length[0]])
    return np.concatenate(deferred)
