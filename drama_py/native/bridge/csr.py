"""Graphs and meshes in the compressed rows that METIS, ParMETIS and PETSc pass, and figures of their partitions."""

import numpy as np
import scipy.sparse as sp

from drama_py.compiled.rows import ranges
from drama_py.exchange.plan import Plan
from drama_py.exchange.team import Team
from drama_py.mesh.matching import scrambled

ROWS_AT_ONCE = 100_000  # A product of incidences holds every pair with one node in common, many times the result.
PRICE_ROUNDS = 200
INDUCED_TOLERANCE = 0.02


def pattern(starts: np.ndarray, columns: np.ndarray, width: int) -> sp.csr_array:
    """Ones, also where a row names a column twice, as a collapsed element does."""
    matrix = sp.csr_array((np.ones(len(columns), np.int32), columns, starts), shape=(len(starts) - 1, width))
    matrix.sum_duplicates()
    matrix.data[:] = 1
    return matrix


def rows_of(graph: sp.csr_array) -> np.ndarray:
    return np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))


def sharing_nodes(incidence: sp.csr_array, common: int, others: sp.csr_array, sizes: np.ndarray | None) -> sp.csr_array:
    """Which elements have `common` nodes in common with which `others`, whose first rows are the same elements.

    `sizes` counts the nodes of the others. With it, a pair also counts where it shares all but one node of either, so
    that the small elements of a mixed mesh have neighbours.
    """
    users, blocks = sp.csr_array(others.T), []
    for first in range(0, max(incidence.shape[0], 1), ROWS_AT_ONCE):
        shared = sp.csr_array(incidence[first : first + ROWS_AT_ONCE] @ users)
        rows, columns = rows_of(shared) + first, shared.indices
        enough = common if sizes is None else np.minimum(np.minimum(sizes[rows], sizes[columns]) - 1, common)
        shared.data[:] = (shared.data >= enough) & (rows != columns)
        shared.eliminate_zeros()
        blocks.append(shared)
    return sp.csr_array(sp.vstack(blocks, format="csr"))


def distributed_dual(team: Team, starts: np.ndarray, nodes: np.ndarray, common: int, strict: bool) -> sp.csr_array:
    """This rank's rows of the dual graph of elements that are numbered through the ranks. Collective.

    `strict` asks for `common` nodes even of small elements.
    """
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
    dual = sharing_nodes(incidence, common, others, None if strict else np.concatenate([sizes, size[seen_at]]))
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


def induced_owners(incidence: sp.csr_array, owners: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """For each row, a part that has some of its columns; part 0 for an empty row.

    It is the part that has most of them, unless that part would get more than its share of the rows. Such a part's
    price rises, as in an auction, until enough of the rows on its boundary prefer a neighbour.
    """
    keys, votes = np.unique(rows_of(incidence) << 32 | owners[incidence.indices], return_counts=True)
    rows, parts = keys >> 32, keys & 0xFFFFFFFF
    chosen = np.zeros(incidence.shape[0], np.int32)
    chosen[rows] = parts
    choices = np.bincount(rows, minlength=len(chosen))
    settled, open_ = np.bincount(chosen[choices == 1], minlength=len(shares)), choices[rows] > 1
    if not open_.any():
        return chosen
    rows, parts, limits = rows[open_], parts[open_], np.ceil((1 + INDUCED_TOLERANCE) * shares * (choices > 0).sum())
    # Ties go by a hash, which also lets a boundary give way one row at a time.
    liking = votes[open_] + (scrambled(keys[open_]) >> np.uint64(40)) / 2**24
    firsts, prices, least = np.flatnonzero(np.diff(rows, prepend=-1)), np.zeros(len(shares)), np.inf
    for _ in range(PRICE_ROUNDS):
        bids = liking - prices[parts]
        best = np.repeat(np.maximum.reduceat(bids, firsts), choices[rows[firsts]])
        winners = np.maximum.reduceat(np.where(bids == best, parts, -1), firsts)
        won = np.bincount(winners, minlength=len(shares))
        excess = np.maximum(settled + won - limits, 0)
        if excess.max() < least:
            chosen[rows[firsts]], least = winners, excess.max()
        if not least:
            break
        prices += np.minimum(excess / np.maximum(won, 1), 0.5) + 0.02 * (excess > 0)
    return chosen


def symmetric(team: Team, graph: sp.csr_array) -> sp.csr_array:
    """This rank's rows, where each edge has the greater of the weights that its two ends give it. Collective."""
    firsts = np.cumsum([0, *team.gather_all(np.array([graph.shape[0]]))])
    ranks = (np.searchsorted(firsts, graph.indices, "right") - 1).astype(np.int32)
    entries = np.column_stack([graph.indices, firsts[team.rank] + rows_of(graph), graph.data]).astype(np.int64)
    rows, columns, weights = team.deliver(ranks, entries).arrays[0].T
    return sp.csr_array(graph.maximum(sp.csr_array((weights, (rows - firsts[team.rank], columns)), shape=graph.shape)))
