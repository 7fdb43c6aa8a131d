"""Build the finest level from what each rank knows."""

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.engine.structures.graph import runs
from drama_py.engine.structures.hypergraph import Hypergraph, Pins, fill_pins
from drama_py.engine.structures.redistribution import addresses_of, local_numbers
from drama_py.exchange.plan import Plan, sorted_distinct


def no_pins() -> Pins:
    return Pins(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.uint16))


def assemble(
    half: Hypergraph, arc_links: np.ndarray, net_plan: Plan, foreign: Pins
) -> tuple[Hypergraph, Plan, np.ndarray]:
    """Complete a hypergraph of which only the vertices' side is filled in. Also returns its ghosts and rim. Collective.

    `arc_links` runs beside `half.nets`, `net_plan` says which nets are copies of other ranks', and
    `foreign` lists pins that this rank knows of but whose vertices are not its own.
    """
    team, own = net_plan.team, len(half.work)
    extra, ghosts, rim = foreign, net_plan, foreign.nets
    if team.size > 1:
        extra = _joined(foreign, _pins_known_elsewhere(half, arc_links, net_plan, foreign))
        numbers, ghosts = local_numbers(addresses_of(extra.ranks, extra.vertices), own, team)
        extra, rim = extra._replace(vertices=numbers.view(np.int32)), sorted_distinct(extra.nets[numbers >= own])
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
    return hypergraph, ghosts, rim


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
