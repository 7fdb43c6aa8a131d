"""The pairs of `Mesh(neighbours=)` across ranks. Any rank may name a pair; both of its ends' ranks come to know it."""

import numpy as np

from drama_py.distributed.directory import Places, elect, id_set, meet
from drama_py.exchange.team import Team
from drama_py.mesh.matching import MISSING, distinct, positions
from drama_py.mesh.mesh import Mesh


def locate_elements(mesh: Mesh, wanted: np.ndarray, team: Team) -> Places:
    """The rank and index of the real element with each wanted id, or a ValueError on every rank. Collective."""
    ids = mesh.element_ids
    assert ids is not None
    real = np.flatnonzero(mesh.real_elements())
    indices = np.append(real, MISSING).astype(np.int32)[positions(ids[real], wanted)]
    places, absent = Places(np.full(len(wanted), team.rank, np.int32), indices), indices == MISSING
    # An id that one rank holds and another asks for is one that they share.
    keys = meet(team, [id_set(np.concatenate([ids[real], np.unique(wanted[absent])]), "element id")])[0].ids
    rows = np.append(real, MISSING)[positions(ids[real], keys)]
    holders = elect(team, keys, rows, (rows != MISSING).astype(np.int64))
    found = positions(keys, wanted[absent])
    for column, answers in zip(places, holders, strict=True):
        column[absent] = np.append(answers, MISSING)[found]
    with team.agreeing():
        for lost in wanted[places.indices == MISSING][:1]:
            raise ValueError(f"neighbours names the id {lost}, which no real element on any rank has")
    return places


def sent_pairs(pairs: np.ndarray, ranks: np.ndarray, team: Team) -> np.ndarray:
    """The distinct pairs that come here when each goes to the two `ranks` beside it, or not for MISSING. Collective."""
    rows, ends = np.nonzero(ranks != MISSING)
    (arrived,) = team.deliver(ranks[rows, ends], pairs[rows]).arrays
    return arrived[distinct(np.sort(arrived, axis=1))[0]]


def pairs_of_piece(mesh: Mesh, team: Team) -> np.ndarray:
    """All the pairs, named on whichever rank, that have an end in this piece. Collective."""
    assert mesh.neighbours is not None
    return sent_pairs(mesh.neighbours, locate_elements(mesh, mesh.neighbours.ravel(), team).ranks.reshape(-1, 2), team)


def moved_pairs(mesh: Mesh, destinations: np.ndarray, team: Team) -> np.ndarray | None:
    """The pairs of the new piece, when every element takes its own along. Collective."""
    if mesh.neighbours is None:
        return None
    return sent_pairs(mesh.neighbours, np.append(destinations, np.int32(MISSING))[mesh.neighbour_indices()], team)
