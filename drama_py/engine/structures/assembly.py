"""Build the finest level from what each rank knows, and merge vertices that must stay together."""

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.engine.coarsening.contraction import ghost_clusters
from drama_py.engine.structures.graph import NOWHERE
from drama_py.engine.structures.hypergraph import FinestLevel, Hypergraph, Links, Pins, fill_pins
from drama_py.exchange.plan import Plan


def no_pins() -> Pins:
    return Pins(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.uint16))


def runs(starts: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every position in the chosen rows of a compressed table, and the index into `rows` that each came from."""
    lengths = starts[rows + 1] - starts[rows]
    origins = np.repeat(np.arange(len(rows)), lengths)
    return np.arange(len(origins)) + (starts[rows] - (np.cumsum(lengths) - lengths))[origins], origins


def assemble(half: Hypergraph, arc_links: np.ndarray, links: Links, net_plan: Plan, foreign: Pins) -> FinestLevel:
    """Complete a hypergraph of which only the vertices' side is filled in. Collective.

    `arc_links` runs beside `half.nets`, `net_plan` says which nets are copies of other ranks', and
    `foreign` lists pins that this rank knows of but whose vertices are not its own.
    """
    team, own = net_plan.team, len(half.work)
    extra = foreign if team.size == 1 else _joined(foreign, _pins_known_elsewhere(half, arc_links, net_plan, foreign))
    remote = extra.ranks != team.rank
    addresses, numbers = np.unique(
        (extra.ranks[remote].astype(np.int64) << 32) | extra.vertices[remote], return_inverse=True
    )
    extra.vertices[remote] = own + numbers
    ghosts = Plan(team, np.arange(own, own + len(addresses)), addresses >> 32, addresses & 0xFFFFFFFF)
    pins = len(half.nets) + len(extra.nets)
    hypergraph = half._replace(
        vertex_starts=half.vertex_starts.view(np.uint32),
        nets=half.nets.view(np.uint32),
        holders=half.holders.view(np.uint32),
        net_starts=np.zeros(len(half.holders) + 1, np.uint32),
        pins=np.empty(pins, np.uint32),
        pin_links=np.empty(pins, np.uint16),
    )
    fill_pins(hypergraph, arc_links, extra)
    return FinestLevel(hypergraph, links, team, ghosts)


def _joined(*lists: Pins) -> Pins:
    return Pins(
        *(
            np.concatenate(columns, dtype=like.dtype, casting="unsafe")
            for like, *columns in zip(no_pins(), *lists, strict=True)
        )
    )


def arcs_to(nets: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The positions in `nets` of the chosen ones, without the copy of all connectivity that indexing would make."""
    arcs = np.empty(len(nets), np.int32)
    return arcs[: _select_arcs(nets.view(np.uint32), chosen, arcs)]


@lean_kernel
def _select_arcs(nets: np.ndarray, chosen: np.ndarray, arcs: np.ndarray) -> int:
    count = 0
    for arc in range(len(nets)):
        if chosen[nets[arc]]:
            arcs[count] = arc
            count += 1
    return count


def _pins_known_elsewhere(half: Hypergraph, arc_links: np.ndarray, plan: Plan, foreign: Pins) -> Pins:
    """Each net's rank collects its pins, and tells every rank with a copy those that it did not send."""
    team, nets = plan.team, len(half.holders)
    home_ranks, home_nets = np.full(nets, team.rank, np.int32), np.arange(nets, dtype=np.int32)
    home_ranks[plan.copies], home_nets[plan.copies] = plan.owner_ranks, plan.owner_indices
    shared = np.zeros(nets, bool)
    shared[plan.copies] = shared[plan.originals] = True
    arcs = arcs_to(half.nets, shared)
    vertices = np.searchsorted(half.vertex_starts, arcs, side="right") - 1
    known = _joined(
        Pins(half.nets[arcs], np.full(len(arcs), team.rank), vertices, arc_links[arcs]),
        Pins(*(column[shared[foreign.nets]] for column in foreign)),
    )
    rows = np.column_stack([home_nets[known.nets], *known[1:]])
    delivery = team.deliver(home_ranks[known.nets], rows)
    order = np.argsort(delivery.arrays[0][:, 0], kind="stable")
    rows, senders = delivery.arrays[0][order], delivery.sources[order]
    starts = np.append(0, np.cumsum(np.bincount(rows[:, 0], minlength=nets)))
    positions, copy = runs(starts, plan.originals)
    news = senders[positions] != plan.holders[copy]
    outgoing = rows[positions[news]]
    outgoing[:, 0] = plan.to_originals(plan.copies)[copy[news]]
    (incoming,) = team.deliver(plan.holders[copy[news]], outgoing).arrays
    return Pins(*np.concatenate([rows[senders != team.rank], incoming]).T)


def tie(finest: FinestLevel, leaders: np.ndarray) -> tuple[FinestLevel, np.ndarray]:
    """Merge each own vertex into its leader, which leads itself. Returns the new level and each vertex's new number.

    A merged vertex takes its leader's home, and is fixed if any member is. Collective.
    """
    fine, own = finest.hypergraph, finest.own
    leading = leaders == np.arange(own)
    count = int(leading.sum())
    numbers = np.concatenate([(np.cumsum(leading) - 1)[leaders], finest.ghosts.copies], dtype=np.int32)
    ghosts = ghost_clusters(numbers, count, finest.ghosts, finest.team.size)
    merged, degrees = numbers[:own], np.diff(fine.vertex_starts)
    fixed = np.full(count, NOWHERE, np.int32)
    fixed[merged[fine.fixed >= 0]] = fine.fixed[fine.fixed >= 0]
    hypergraph = fine._replace(
        vertex_starts=np.append(0, np.cumsum(np.bincount(merged, degrees, count))).astype(np.uint32),
        nets=fine.nets[np.argsort(np.repeat(merged, degrees), kind="stable")],
        pins=numbers[fine.pins].view(np.uint32),
        holders=numbers[fine.holders].view(np.uint32),
        elements=int(leading[: fine.elements].sum()),
        work=np.column_stack([np.bincount(merged, column, count) for column in fine.work.T]).astype(np.float64),
        state=np.bincount(merged, fine.state, count).astype(np.float32),
        home=np.where(fixed >= 0, fixed, fine.home[leading]),
        fixed=fixed,
    )
    return FinestLevel(hypergraph, finest.links, finest.team, ghosts), merged
