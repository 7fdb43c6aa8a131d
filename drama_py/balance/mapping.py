"""The mapping strategies: how much of the network a method is shown, and the placement of its result."""

import functools
from dataclasses import dataclass

import numpy as np

from costmodel import CostModel
from costmodel.cost import Traffic, assess, migration_time
from drama_py.balance.problem import Problem
from drama_py.balance.settings import Settings
from drama_py.engine.finishing.traffic import count_traffic, find_cut
from drama_py.engine.goal import DENSE_PARTS, Goal
from drama_py.engine.hypergraph import Finest
from drama_py.engine.initial.remapping import speed_classes
from drama_py.engine.mapping.halving import Anchors
from drama_py.engine.mapping.network import Network
from drama_py.engine.mapping.placement import pieces_of, place
from drama_py.engine.refinement.latency import Boundaries, merged

FASTEST_NETWORK = 1e15  # bytes a second; keeps the engine's unit of time above zero


@dataclass(frozen=True)
class Strategy:
    """Which stages know the network."""

    start: bool
    refinement: bool
    placement: bool


STRATEGIES = {
    "unmapped": Strategy(start=False, refinement=False, placement=False),
    "postmapped": Strategy(start=False, refinement=False, placement=True),
    "premapped": Strategy(start=True, refinement=False, placement=False),
    "mapped": Strategy(start=True, refinement=True, placement=True),
}
STRATEGIES["auto"] = STRATEGIES["mapped"]


def network_of(problem: Problem, parts: int) -> Network | None:
    """None where all links are alike. Collective."""
    if parts < 3 or problem.costs.uniform_network:
        return None
    mesh, sizes = problem.mesh, problem.finest.links.sizes
    nodes = problem.team.sum(problem.finest.own - mesh.element_count)
    dimension = problem.team.max(max([1, *(block.topology.dimension for block in mesh.blocks)]))
    # A compact part shares about half of a cube's face with each neighbour. Rounding lets calls share a network.
    message_bytes = max(sizes.max(initial=0) * (nodes / parts) ** (1 - 1 / dimension) / 2, 1.0)
    links_only = problem.costs.replace(
        phases=CostModel.uniform([], []).phases, speed=1, element_bytes={}, node_bytes={}
    )
    return _network(links_only, parts, 2.0 ** round(np.log2(message_bytes)))


@functools.lru_cache(maxsize=2)
def _network(costs: CostModel, parts: int, message_bytes: float) -> Network:
    def link(senders: np.ndarray, receivers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        latency, bandwidth = costs.link(senders, receivers)
        return latency, 1 / np.minimum(bandwidth, FASTEST_NETWORK)

    return Network(link, parts, message_bytes, dense=parts <= DENSE_PARTS)


def placed(
    finest: Finest, goal: Goal, network: Network, costs: CostModel, settings: Settings, owners: np.ndarray
) -> np.ndarray:
    """`owners` with the parts renumbered to suit the network, if that saves time. Collective."""
    hypergraph, team, parts = finest.hypergraph, finest.team, goal.parts

    def of_all_ranks(mine: Boundaries) -> Boundaries:
        one, other, sizes = map(team.gather_all, merged(mine, parts))
        return merged((one, other, sizes), parts)

    everyone = np.concatenate([owners, finest.ghosts.copies], dtype=np.int32)
    finest.ghosts.update(everyone)
    halo = of_all_ranks(count_traffic(finest, everyone, find_cut(hypergraph, everyone), parts))
    housed = np.flatnonzero(hypergraph.home >= 0)
    origins = of_all_ranks((owners[housed], hypergraph.home[housed], hypergraph.state[housed, np.newaxis]))
    # A part that holds a fixed vertex is of a kind of its own, so it keeps its number.
    pinned = team.sum(np.bincount(owners[hypergraph.fixed >= 0], minlength=parts)) > 0
    kinds = np.where(pinned, 1 + np.arange(parts), speed_classes(goal.rates))
    pieces = pieces_of(halo, Anchors(*origins[:2], goal.move_cost * origins[2][:, 0]), kinds)
    unchanged = np.arange(parts, dtype=np.int32)
    places = team.broadcast(place(pieces, network, unchanged, settings.seed) if team.rank == 0 else None)
    work = team.sum(np.array([np.bincount(owners, column, parts) for column in hypergraph.work.T], np.float64))
    # The assignment minimises a sum over the parts, but the slowest part decides.
    standings = [_standing(each, work, halo, origins, goal, costs, settings) for each in (unchanged, places)]
    return places[owners] if standings[1] < standings[0] else owners


def _standing(
    places: np.ndarray,
    work: np.ndarray,
    halo: Boundaries,
    origins: Boundaries,
    goal: Goal,
    costs: CostModel,
    settings: Settings,
) -> tuple[float, float, float]:
    """How far above its ceiling a part is, the seconds until the next rebalance, and all parts' communication."""
    work, costs = work[:, np.argsort(places)], costs.replace(phases=costs.phases[: len(work)])
    report = assess(costs, work, [Traffic(places[halo[0]], places[halo[1]], sizes) for sizes in halo[2].T])
    moving = migration_time(costs, Traffic(origins[1], places[origins[0]], origins[2][:, 0]), goal.parts)
    excess = max((work.T / goal.ceilings).max(), 1.0)
    return excess, settings.steps * report.cost + moving, report.communication.sum()
