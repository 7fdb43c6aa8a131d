"""`partition_graph`, for people who have a graph and not a mesh."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from costmodel import Machine
from drama_py.balance.contiguity import contiguous_on_graph, pieces_warning, touching_vertices
from drama_py.balance.mapping import effort_for_mapping, network_for_graph, placed_graph
from drama_py.balance.methods import Method, method_for
from drama_py.balance.result import ImbalanceWarning
from drama_py.balance.settings import DEFAULT_STEPS, DEFAULT_TOLERANCE, Settings, checked_settings
from drama_py.compiled.jit import lean_kernel, wide
from drama_py.engine.balancing.rounds import standing
from drama_py.engine.contiguity.components import count_components
from drama_py.engine.random_numbers import advance
from drama_py.engine.refinement.graph.refiner import GraphRefiner
from drama_py.engine.refinement.objective import new_objective
from drama_py.engine.structures.goal import Goal, ceilings_for
from drama_py.engine.structures.graph import NOWHERE, Graph, whole
from drama_py.mesh.checks import INT32_MAX, integers, one_each, reals

MOVE_COST = 0.05  # of moving a vertex, in typical edges cut


def partition_graph(
    adjacency: Any,
    parts: int,
    *,
    weights: Any = None,
    current: Any = None,
    tolerance: float = DEFAULT_TOLERANCE,
    method: Any = "auto",
    effort: str = "default",
    seed: int = 0,
    coarsest: int | None = None,
    contiguous: bool = False,
    machine: Machine | None = None,
) -> np.ndarray:
    """The part of each vertex, for the least cut with every phase within `tolerance`.

    Args:
        adjacency: a symmetric SciPy sparse matrix whose values weigh the edges. The diagonal is ignored.
        weights: one weight per vertex, or a row with one for each phase. Equal by default.
        current: the present owners. Moving a vertex then counts as much as cutting 5% of a typical edge.
        method, coarsest, contiguous: as in `rebalance`, but "migration", "rcb" and "sort" need a mesh.
        machine: weigh each cut edge by the distance between its two parts.
    """
    settings = checked_settings(parts, tolerance, DEFAULT_STEPS, effort, seed, coarsest, contiguous)
    chosen = method_for(method)
    if chosen.on_graph is None:
        raise ValueError(f"the method {chosen.name!r} needs a mesh; use partition or rebalance")
    starts, neighbours, edge_weights = _checked_edges(adjacency)
    count = len(starts) - 1
    work, phases = _checked_work(weights, count)
    network = network_for_graph(machine, settings.parts, count)
    nowhere = home = np.full(count, NOWHERE, np.int32)
    if current is not None:
        home = one_each(integers(current, "current", 0, settings.parts - 1, np.int32), count, "current", "vertices")
    if settings.parts == 1 or count == 0:
        return np.zeros(count, np.int32)
    no_halo = np.zeros((len(neighbours), 0), np.float32)
    graph = Graph(
        starts.view(np.uint32),
        neighbours.view(np.uint32),
        edge_weights,
        no_halo,
        work,
        np.ones(count, np.float32),
        home,
        nowhere,
    )
    rates, totals = np.ones(settings.parts), work.sum(axis=0)
    ceilings = ceilings_for(rates, totals, settings.tolerance)
    if weights is None:  # No partition of equal vertices does better than the rounded-up mean.
        ceilings = np.maximum(ceilings, np.ceil(count / settings.parts))
    goal = Goal(rates, totals, ceilings, False, np.zeros(len(totals), bool), 0.0 if current is None else MOVE_COST)
    if network is not None:
        goal = replace(goal, network=network, distance=network.matrix)
    tries = effort_for_mapping(settings.effort) if len(goal.distance) and current is None else settings.effort
    found = placed_graph(graph, goal, chosen.on_graph(graph, goal, tries, settings.seed), settings.seed)
    owners = _best(graph, goal, settings, found)
    _warn_of_imbalance(work, owners, goal, phases, chosen, settings.contiguous)
    for message in pieces_warning(_pieces(graph, goal, owners)) if settings.contiguous else ():
        warnings.warn(message, ImbalanceWarning, stacklevel=2)
    return owners


def _best(graph: Graph, goal: Goal, settings: Settings, found: np.ndarray) -> np.ndarray:
    """The owners found, made contiguous if that is asked for, unless the current ones are no worse."""
    if settings.contiguous:
        found = contiguous_on_graph(graph, found, goal, settings.effort, settings.seed)
    if not goal.move_cost:
        return found
    if settings.contiguous and _pieces(graph, goal, graph.home).sum() > _pieces(graph, goal, found).sum():
        return found
    return min(graph.home, found, key=lambda each: _standing(graph, goal, each))


def _pieces(graph: Graph, goal: Goal, owners: np.ndarray) -> np.ndarray:
    return count_components(touching_vertices(graph), owners, goal.parts)


def _standing(graph: Graph, goal: Goal, owners: np.ndarray) -> tuple[float, float]:
    return standing(GraphRefiner(whole(graph), goal, new_objective(goal), owners, 0).measure(), goal)


def _warn_of_imbalance(
    work: np.ndarray, owners: np.ndarray, goal: Goal, phases: np.ndarray, method: Method, contiguous: bool
) -> None:
    for column, total, ceiling, phase in zip(work.T, goal.totals, goal.ceilings[0], phases, strict=True):
        most, even = np.bincount(owners, column).max(), total / goal.parts
        if most > ceiling * (1 + 1e-9):
            cause = f"its heaviest vertex is {column.max() / even:.3g} times a part's share"
            if contiguous and column.max() < ceiling - even:
                cause = "no better balance was found with every part in one piece"
            if not method.multiphase and goal.phases > 1:
                cause = f"the method {method.name!r} cannot balance several phases, only their sum"
            message = (
                f"phase {phase} has imbalance {most / even:.3f}, above the ceiling of {ceiling / even:.4g}: {cause}"
            )
            warnings.warn(message, ImbalanceWarning, stacklevel=3)


def _checked_work(weights: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The columns that are not all zero, each scaled to a largest weight of 1, and which they are."""
    if weights is not None:
        work = reals(weights, "weights", negative=False)
        if work.ndim not in (1, 2) or len(work) != count:
            raise ValueError(f"weights has shape {work.shape}, but there are {count} vertices")
        columns = work.T if work.ndim == 2 else work[np.newaxis]
        phases = np.flatnonzero([column.any() for column in columns])
        if len(phases):
            return np.column_stack([columns[phase] / columns[phase].max() for phase in phases]), phases
    return np.ones((count, 1)), np.zeros(1, np.intp)


def _checked_edges(adjacency: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row starts, neighbours and weights of mean 1, without loops or zeros."""
    import scipy.sparse as sp

    if not sp.issparse(adjacency) and not isinstance(adjacency, np.ndarray):
        raise ValueError(f"adjacency is a {type(adjacency).__name__}, not a SciPy sparse matrix")
    if adjacency.ndim != 2 or adjacency.shape[0] != adjacency.shape[1]:
        raise ValueError(f"adjacency has shape {adjacency.shape}; it must be square")
    count = adjacency.shape[0]
    matrix = adjacency if getattr(adjacency, "format", None) == "csr" else sp.csr_array(adjacency)
    starts = integers(
        matrix.indptr, "adjacency.indptr", 0, min(len(matrix.indices), len(matrix.data), INT32_MAX), np.int32
    )
    if len(starts) != count + 1 or starts[0] or (np.diff(starts) < 0).any():
        raise ValueError("adjacency.indptr must rise from 0, with one entry more than there are vertices")
    neighbours = integers(matrix.indices[: starts[-1]], "adjacency.indices", 0, count - 1, np.int32)
    values = reals(matrix.data[: starts[-1]], "adjacency.data", negative=False)
    if not _is_tidy_and_symmetric(starts.view(np.uint32), neighbours.view(np.uint32), values.view(np.int64)):
        tidy = sp.csr_array((values, neighbours, starts), shape=matrix.shape)
        tidy.sum_duplicates()
        tidy = sp.csr_array(sp.triu(tidy, 1) + sp.tril(tidy, -1))
        skew = sp.coo_array(abs(tidy - tidy.T) > 1e-9 * tidy.maximum(tidy.T))
        for row, column in zip(skew.row[:1], skew.col[:1], strict=True):
            raise ValueError(
                f"adjacency is not symmetric: [{row}, {column}] is {tidy[row, column]:g}, "
                f"but [{column}, {row}] is {tidy[column, row]:g}"
            )
        tidy.eliminate_zeros()
        starts, neighbours, values = tidy.indptr.astype(np.int32), tidy.indices.astype(np.int32), tidy.data
    return (
        starts,
        neighbours,
        np.multiply(values, 1 / values.mean() if len(values) else 1, np.empty(len(values), np.float32)),
    )


@lean_kernel
def _is_tidy_and_symmetric(starts: np.ndarray, neighbours: np.ndarray, value_bits: np.ndarray) -> bool:
    """Without sorting: a 64-bit hash of all (row, column, value) equals that of all (column, row, value)."""
    difference, untidy = 0, False
    for v in range(len(starts) - 1):
        for edge in range(starts[v], starts[v + 1]):
            u = wide(neighbours[edge])
            mixed = advance((min(u, v) << 32 | max(u, v)) + advance(value_bits[edge] ^ value_bits[edge] >> 32))
            mixed = advance(mixed ^ mixed >> 29)
            difference += (mixed ^ mixed >> 32) * (1 if u > v else -1)
            untidy |= (u == v) | (value_bits[edge] << 1 == 0)
    return difference == 0 and not untidy
