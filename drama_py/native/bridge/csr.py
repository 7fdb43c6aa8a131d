"""Graphs and meshes in the compressed rows that METIS, ParMETIS and PETSc pass, and figures of their partitions."""

import numpy as np
import scipy.sparse as sp

from drama_py.distributed.transfer import ranges
from drama_py.exchange.plan import Plan
from drama_py.exchange.team import Team

ROWS_AT_ONCE = 100_000  # A product of incidences holds every pair with one node in common, many times the result.


def pattern(starts: np.ndarray, columns: np.ndarray, width: int) -> sp.csr_array:
    """Ones, also where a row names a column twice, as a collapsed element does."""
    matrix = sp.csr_array((np.ones(len(columns), np.int32), columns, starts), shape=(len(starts) - 1, width))
    matrix.sum_duplicates()
    matrix.data[:] = 1
    return matrix


def rows_of(graph: sp.csr_array) -> np.ndarray:
    return np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))


def sharing_nodes(incidence: sp.csr_array, common: int, others: sp.csr_array, sizes: np.ndarray) -> sp.csr_array:
    """Which elements have `common` nodes in common with which `others`, whose first rows are the same elements.

    `sizes` counts the nodes of the others. A pair also counts where it shares all but one node of either, so that
    the small elements of a mixed mesh have neighbours.
    """
    users, blocks = sp.csr_array(others.T), []
    for first in range(0, max(incidence.shape[0], 1), ROWS_AT_ONCE):
        shared = sp.csr_array(incidence[first : first + ROWS_AT_ONCE] @ users)
        rows, columns = rows_of(shared) + first, shared.indices
        enough = np.minimum(np.minimum(sizes[rows], sizes[columns]) - 1, common)
        shared.data[:] = (shared.data >= enough) & (rows != columns)
        shared.eliminate_zeros()
        blocks.append(shared)
    return sp.csr_array(sp.vstack(blocks, format="csr"))


def distributed_dual(team: Team, starts: np.ndarray, nodes: np.ndarray, common: int) -> sp.csr_array:
    """This rank's rows of the dual graph of elements that are numbered through the ranks. Collective."""
    ids, local = np.unique(nodes.astype(np.int64), return_inverse=True)
    incidence = pattern(starts, local, len(ids))
    count, sizes, rows = incidence.shape[0], np.diff(incidence.indptr), rows_of(incidence)
    first, total = team.offset(count), int(team.sum(count))
    uses = np.column_stack([ids[incidence.indices], first + rows, sizes[rows]]).astype(np.int64)
    node, element, size = _uses_elsewhere(team, uses).T
    remote, seen_at, remote_rows = np.unique(element, return_index=True, return_inverse=True)
    theirs = sp.csr_array(
        (np.ones(len(node), np.int32), (remote_rows, np.searchsorted(ids, node))), shape=(len(remote), len(ids))
    )
    others = sp.csr_array(sp.vstack([incidence, theirs], format="csr"))
    dual = sharing_nodes(incidence, common, others, np.concatenate([sizes, size[seen_at]]))
    numbers = np.concatenate([first + np.arange(count), remote])
    return sp.csr_array((dual.data, numbers[dual.indices], dual.indptr), shape=(count, total))


def _uses_elsewhere(team: Team, uses: np.ndarray) -> np.ndarray:
    """Other ranks' rows of `uses` whose node, in the first column, this rank uses too. They meet at node % ranks."""
    met = team.deliver((uses[:, 0] % team.size).astype(np.int32), uses)
    order = np.lexsort((met.sources, met.arrays[0][:, 0]))
    uses, ranks = met.arrays[0][order], met.sources[order]
    nodes = uses[:, 0]
    holders = np.flatnonzero((np.diff(nodes, prepend=-1) != 0) | (np.diff(ranks, prepend=-1) != 0))
    firsts, ends = (np.searchsorted(nodes, nodes[holders], side) for side in ("left", "right"))
    rows, targets = ranges(firsts, ends - firsts), np.repeat(ranks[holders], ends - firsts)
    foreign = ranks[rows] != targets
    return team.deliver(targets[foreign], uses[rows[foreign]]).arrays[0]


def cut_of(team: Team, graph: sp.csr_array, owners: np.ndarray) -> int:
    """The weight of the edges between parts, where each rank has consecutive rows. Collective."""
    firsts = np.cumsum([0, *team.gather_all(np.array([graph.shape[0]]))])
    columns = graph.indices - firsts[team.rank]
    remote = (columns < 0) | (columns >= graph.shape[0])
    wanted = graph.indices[remote]
    ranks = np.searchsorted(firsts, wanted, "right") - 1
    across = np.empty(len(columns), owners.dtype)
    across[~remote] = owners[columns[~remote]]
    across[remote] = Plan(team, np.arange(len(wanted)), ranks, wanted - firsts[ranks]).fetch(owners)
    return int(team.sum(int(graph.data[across != owners[rows_of(graph)]].sum(dtype=np.int64)))) // 2


def volume_of(graph: sp.csr_array, owners: np.ndarray, sizes: np.ndarray) -> int:
    """The sum over vertices of their size times the other parts that they have neighbours in."""
    rows, across = rows_of(graph), owners[graph.indices]
    cut = across != owners[rows]
    return int(sizes[np.unique(rows[cut] << 32 | across[cut]) >> 32].sum(dtype=np.int64))


def most_common_owner(incidence: sp.csr_array, owners: np.ndarray) -> np.ndarray:
    """For each row, the part that has most of its columns; part 0 for an empty row."""
    keys, votes = np.unique(rows_of(incidence) << 32 | owners[incidence.indices], return_counts=True)
    rows, parts = keys >> 32, keys & 0xFFFFFFFF
    # Ties go by a hash, since always taking the lower part would give it the whole of every boundary.
    order = np.lexsort((keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15), votes, rows))
    best = order[np.diff(rows[order], append=-1) != 0]
    chosen = np.zeros(incidence.shape[0], np.int32)
    chosen[rows[best]] = parts[best]
    return chosen
