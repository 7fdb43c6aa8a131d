"""Check the ranks' pieces of a mesh, and find from global ids which nodes they share.

A search takes six synchronisations: one to compare the pieces, two to learn which ids are shared, two to choose their
owners and one to agree that all is well. Outlines that differ add one. A piece that a migration made takes only the
first.
"""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.distributed.directory import NO_IDS, Meeting, Places, contested, id_set, meet, winners
from drama_py.distributed.layout import Layout, introduced_plan, introductions
from drama_py.distributed.named_neighbours import gather_pairs
from drama_py.distributed.outline import check_ids, common_outline, conformed, has_ids, outline_of
from drama_py.distributed.prepared import Prepared
from drama_py.distributed.remembered import Known, hashes_of, recall, recognise
from drama_py.exchange.plan import Plan
from drama_py.exchange.tables import Table, post
from drama_py.exchange.team import Team
from drama_py.mesh.checks import INT64
from drama_py.mesh.matching import positions, scrambled
from drama_py.mesh.mesh import Mesh

# What speaks for a rank as the owner of a node, as bits in rising order of weight.
USED, FOLLOWED, REAL, NAMED = 1, 2, 4, 8
RUNS_PER_PIECE = 4  # of ids that meet at one rank: enough to spread the load, and few for a piece to talk to


class _Summaries(NamedTuple):
    """What the ranks first tell one another: an entry or a row for each."""

    failed: np.ndarray
    has_ids: np.ndarray
    node_counts: np.ndarray
    known: np.ndarray  # a `Known`
    outlines: np.ndarray  # an `Outline.summary`
    element_spans: np.ndarray  # the lowest and the highest id
    node_spans: np.ndarray


def _span(columns: list[np.ndarray | None]) -> tuple[int, int]:
    filled = [ids for ids in columns if ids is not None and len(ids)]
    return min((ids.min() for ids in filled), default=INT64.max), max((ids.max() for ids in filled), default=INT64.min)


def _compare_pieces(mesh: Mesh, team: Team) -> tuple[Mesh, _Summaries, Prepared]:
    """The piece with the blocks, labels and columns of the whole mesh, in one order on every rank. Collective."""
    failure = None
    if not isinstance(mesh, Mesh):
        failure, mesh = ValueError(f"mesh is a {type(mesh).__name__}, not a Mesh"), Mesh(None, [])
    outline, spans = outline_of(mesh), (*_span([block.ids for block in mesh.blocks]), *_span([mesh.node_ids]))
    hashes, prepared = hashes_of(mesh), team.prepared
    serves, known = prepared is not None and prepared.serves(mesh, hashes), recognise(mesh, hashes, team)
    facts = failure is not None, has_ids(mesh), mesh.node_count, *known, *outline.summary(), *spans, serves
    rows = team.gather_equal(np.array(facts, np.int64))
    summaries = _Summaries(
        rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3:5], rows[:, 5:8], rows[:, 8:10], rows[:, 10:12]
    )
    if summaries.failed.any():
        team.raise_together(failure, int(summaries.failed.argmax()))
    common = common_outline(outline, summaries.outlines, team)
    if not summaries.has_ids.all():
        with team.agreeing():
            check_ids(mesh, alone=int(np.count_nonzero(summaries.node_counts)) <= 1)
    return conformed(mesh, common), summaries, prepared if rows[:, 12].all() else Prepared(mesh, hashes)


def find_shared_nodes(mesh: Mesh, team: Team) -> Layout:
    """Check the pieces and give every node one owner. Collective; a fault raises a ValueError on every rank.

    Without `Mesh.node_owners`, a shared node goes to a rank whose real elements use it. Among those, one that
    holds an element following the node comes first; a hash of the id spreads the rest evenly.
    """
    mesh, summaries, prepared = _compare_pieces(mesh, team)
    return _find(mesh, summaries, team)._replace(prepared=prepared if team.size > 1 else None)


def _find(mesh: Mesh, summaries: _Summaries, team: Team) -> Layout:
    known = Known(*np.bitwise_and.reduce(summaries.known).tolist())
    if known.everything and summaries.has_ids.all():
        return _layout(mesh, recall(team, known.everything))

    failure, elements, nodes = None, NO_IDS, NO_IDS
    try:
        assert mesh.node_ids is not None
        elements = contested(id_set(_element_ids(mesh), "element id"), summaries.element_spans, team.rank)
        nodes = NO_IDS if known.nodes else contested(id_set(mesh.node_ids, "node id"), summaries.node_spans, team.rank)
    except ValueError as error:
        failure = error  # It is raised with the others at the end. Until then this rank shares nothing.
    repeated, shared = meet(team, [elements, nodes], int(summaries.node_counts.max()) // RUNS_PER_PIECE)
    if known.nodes:
        layout = _layout(mesh, recall(team, known.nodes))
        _raise_first(team, [failure], repeated.ids)
    else:
        to_copies, to_originals = _elect_owners(mesh, shared, team)
        layout = _layout(mesh, introduced_plan(team, to_copies, to_originals))
        _raise_first(team, [failure, *_disagreements(layout, to_copies)], repeated.ids)
    if mesh.neighbours is not None:
        gather_pairs(mesh, team)
    return layout


def _layout(mesh: Mesh, plan: Plan) -> Layout:
    owners = np.full(mesh.node_count, plan.team.rank, np.int32)
    owners[plan.copies] = plan.owner_ranks
    return Layout(mesh, owners, plan)


def _element_ids(mesh: Mesh) -> np.ndarray:
    columns = [block.ids for block in mesh.blocks if block.ids is not None and len(block)]
    # Not `mesh.element_ids`, which would keep a second copy of them for as long as the mesh lives.
    return columns[0] if len(columns) == 1 else np.concatenate([np.zeros(0, np.int64), *columns])


@lean_kernel
def mark(nodes: np.ndarray, flags: np.ndarray, bits: int) -> None:
    """Set `bits` in the uint8 flags of the int32 `nodes`."""
    for node in nodes:
        flags[node] |= bits


def _claims(mesh: Mesh, shared: np.ndarray, ids: np.ndarray, rank: int) -> np.ndarray:
    if mesh.node_owners is not None:
        return np.where(mesh.node_owners[shared] == rank, NAMED, 0)
    reasons = np.zeros(mesh.node_count, np.uint8)
    for block in mesh.blocks if len(shared) else ():
        mark(block.nodes.ravel(), reasons, USED if block.virtual else USED | REAL)
        if block.follows is not None:
            mark(block.nodes[:, block.follows].copy(), reasons, FOLLOWED)
    chance = scrambled(scrambled(ids) + np.uint64(rank)) >> np.uint64(32)
    return reasons[shared].astype(np.int64) << 32 | chance.astype(np.int64)


def _elect_owners(mesh: Mesh, shared: Meeting, team: Team) -> list[list[np.ndarray]]:
    """The posted `introductions`. Each copy also hears the type, and any owner, that its original names. Collective."""
    assert mesh.node_ids is not None
    nodes = positions(mesh.node_ids, shared.ids)
    facts = [column[nodes] for column in (mesh.node_labels.codes, mesh.node_owners) if column is not None]
    bids = shared.hosts, nodes, _claims(mesh, nodes, shared.ids, team.rank), *facts
    ((ranks, indices, claims, *facts),) = post(team, [bids], [shared.guests])
    best = winners(shared.guest_ids, claims)
    losers = (ranks[best] != ranks).nonzero()[0]
    best = best[losers]
    to_copies, to_originals = introductions(Places(ranks[losers], indices[losers]), Places(ranks[best], indices[best]))
    return post(team, [[*to_copies, *(column[best] for column in facts)], to_originals])


def _disagreements(layout: Layout, to_copies: Table) -> list[ValueError | None]:
    """All copies of a node must have one type and name one owner; and that owner must hold the node."""
    mesh, ids, (_, copies, ranks, _, their_codes, *their_owners) = layout.mesh, layout.node_ids, to_copies
    (names, codes), given, conflict, absent = mesh.node_labels, mesh.node_owners, None, None
    if given is not None:
        conflict = _other_owner(ids[copies], given[copies], ranks, their_owners[0])
        for node in (given != layout.node_owners).nonzero()[0][:1]:
            absent = ValueError(f"node_owners gives node id {ids[node]} to rank {given[node]}, which does not hold it")
    for row in (their_codes != codes[copies]).nonzero()[0][:1]:
        conflict = ValueError(
            f"node_types disagree: node id {ids[copies[row]]} is {names[codes[copies[row]]]!r} here, "
            f"but {names[their_codes[row]]!r} on rank {ranks[row]}"
        )
    return [conflict, absent]


def _other_owner(ids: np.ndarray, mine: np.ndarray, ranks: np.ndarray, theirs: np.ndarray) -> ValueError | None:
    for row in (mine != theirs).nonzero()[0][:1]:
        return ValueError(
            f"node_owners disagree: node id {ids[row]} belongs to rank {mine[row]} here, "
            f"but rank {ranks[row]} gives it to rank {theirs[row]}"
        )
    return None


def _raise_first(team: Team, faults: list[ValueError | None], repeated: np.ndarray) -> None:
    """Raise everywhere the first kind of fault that any rank has; later kinds may follow from it. Collective."""
    culprits = [team.size if fault is None else team.rank for fault in faults]
    none_repeated, *culprits = team.min([not len(repeated), *culprits]).tolist()
    team.raise_together(faults[0], culprits[0])
    if not none_repeated:
        lowest = team.min(repeated.min(initial=INT64.max))
        first, second = np.flatnonzero(team.gather_all([lowest in repeated]))[:2]
        raise ValueError(f"element id {lowest} occurs twice: on rank {first} and on rank {second}")
    for fault, culprit in zip(faults[1:], culprits[1:], strict=True):
        team.raise_together(fault, culprit)


def check_same_owners(layout: Layout, owners: np.ndarray, team: Team) -> None:
    """Raise a ValueError on every rank unless all copies of each node name the same owner. Collective."""
    plan = layout.node_plan
    fault = _other_owner(layout.node_ids[plan.copies], owners[plan.copies], plan.owner_ranks, plan.fetch(owners))
    team.raise_together(fault, team.min(team.size if fault is None else team.rank))
