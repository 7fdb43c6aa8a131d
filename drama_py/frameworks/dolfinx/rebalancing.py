"""Rebuild a DOLFINx mesh on better owners, and carry functions and tags over cell by cell."""

from typing import Any

import numpy as np

import drama_py as drama
from drama_py.exchange.plan import Plan
from drama_py.exchange.team import team_of
from drama_py.frameworks.dolfinx import versions
from drama_py.frameworks.dolfinx.partitioning import DEFAULT_COSTS, destinations_of, piece_of
from drama_py.frameworks.dolfinx.versions import dolfinx


def rebalance(
    mesh: Any, weights: Any = None, *, types: Any = None, costs: drama.CostModel | None = None, **options: Any
) -> "Rebalanced":
    """Give the cells of a DOLFINx mesh new owners. Collective.

    Args:
        weights: what each cell costs: an array over the owned cells, with or without the ghosts after them, or a
            piecewise constant `Function`. With `costs`, also a dict of those by phase.
        types: a label for each cell, likewise, that `costs` refers to. By default all have the type "cell".
        options: those of `drama.rebalance`, such as `steps`.
    """
    comm = versions.MPI.Intracomm(mesh.comm)
    team, owned = team_of(comm), _cell_map(mesh).size_local
    with team.agreeing():
        if types is not None and costs is None:
            raise ValueError("types need costs that price them")
        if isinstance(weights, dict):
            weights = {phase: _per_cell(mesh, given, f"weights[{phase!r}]") for phase, given in weights.items()}
        elif weights is not None:
            weights = _per_cell(mesh, weights, "weights")
        types = None if types is None else _per_cell(mesh, types, "types")
    if costs is None and weights is not None and not isinstance(weights, dict):
        # Only their proportions are known, and the default costs weigh a ghost against a mean cell.
        total, count = team.sum([float(np.nansum(weights)), owned])
        weights = weights * (count / total if 0 < total < np.inf else 1)
    nodes = mesh.geometry.index_map()
    numbers = np.concatenate([np.arange(*nodes.local_range), nodes.ghosts]).astype(np.int64)
    cells = numbers[versions.cell_nodes(mesh, owned)]
    piece = piece_of(team, [(mesh.topology.cell_name(), cells)], types, weights)
    result = drama.rebalance(piece, costs or DEFAULT_COSTS, comm=comm, **options)
    if not result.moved:
        return Rebalanced(mesh, mesh, result)
    ghosts = bool(team.max(_cell_map(mesh).num_ghosts))
    destinations = destinations_of(result.elements, result.ghost_destinations() if ghosts else None)
    points = mesh.geometry.x[: nodes.size_local, : mesh.geometry.dim].copy()
    return Rebalanced(mesh, versions.create_like(mesh, cells, points, lambda *_: destinations, ghosts), result)


class Rebalanced:
    """A new mesh, and the means to bring along what lived on the old one.

    Attributes:
        mesh: the new mesh, or the old one if moving would not pay.
        result: the `drama.RankResult`, with `before`, `after`, `moved` and `balanced`.
    """

    def __init__(self, old: Any, new: Any, result: drama.RankResult) -> None:
        self.mesh, self.result, self._old = new, result, old
        self._team = team_of(versions.MPI.Intracomm(old.comm))
        self._owned = _cell_map(old).size_local
        self._spaces: list[tuple[Any, Any]] = []
        if new is not old:
            self._cells = self._plan(_cell_map(old), np.asarray(new.topology.original_cell_index, np.int64))

    def carry(self, *items: Any) -> Any:
        """Functions, function spaces, mesh tags and arrays with a row for each cell, on the new mesh. Collective.

        Several items give a tuple. Functions that shared a space share the new one.
        """
        with self._team.agreeing():
            carriers = [self._carrier(item, f"item {position}") for position, item in enumerate(items)]
        self._team.require_same(**{"the list of items": [carrier.__name__ for carrier in carriers]})
        unchanged = self.mesh is self._old
        carried = [item if unchanged else carrier(item) for carrier, item in zip(carriers, items, strict=True)]
        return carried[0] if len(carried) == 1 else tuple(carried)

    def _carrier(self, item: Any, name: str) -> Any:
        if isinstance(item, np.ndarray):
            _per_cell(self._old, item, name)
            return self._array
        carrier: Any
        if isinstance(item, dolfinx.fem.Function):
            carrier, holder = self._function, item.function_space
        elif isinstance(item, dolfinx.fem.FunctionSpace):
            carrier, holder = self._space, item
        elif hasattr(item, "indices") and hasattr(item, "dim"):
            carrier, holder = self._tags, item
        else:
            raise ValueError(f"{name} is a {type(item).__name__}, not a Function, a space, mesh tags or an array")
        if versions.topology_of(holder) is not versions.topology_of(self._old):
            raise ValueError(f"{name} is not on the mesh that was rebalanced")
        return carrier

    def _plan(self, index_map: Any, wanted: np.ndarray) -> Plan:
        """Fetches the entities with these global numbers from their owners."""
        firsts = self._team.gather_all(np.array([index_map.local_range[0]], np.int64))
        ranks = np.searchsorted(firsts, wanted, "right") - 1
        return Plan(self._team, np.arange(len(wanted)), ranks, wanted - firsts[ranks])

    def _array(self, rows: np.ndarray) -> np.ndarray:
        return self._cells.fetch(self._team.alike(rows[: self._owned], "the array"))

    def _space(self, space: Any) -> Any:
        for old, new in self._spaces:
            if old is space:
                return new
        self._spaces.append((space, versions.space_like(space, self.mesh)))
        return self._spaces[-1][1]

    def _function(self, old: Any) -> Any:
        """Edge and face moments depend on how a mesh orients its entities, so they travel as the reference cell's."""
        space = self._space(old.function_space)
        new = dolfinx.fem.Function(space, name=old.name, dtype=old.x.array.dtype.type)
        old.x.scatter_forward()
        for source, target in zip(_unmixed(old.function_space), _unmixed(space), strict=True):
            values = old.x.array[_cell_dofs(source, self._owned)]
            _transform(values, source, lambda matrix: matrix)
            values = self._cells.fetch(values)
            _transform(values, target, np.linalg.inv)
            new.x.array[_cell_dofs(target, len(values))] = values
        new.x.scatter_forward()
        return new

    def _tags(self, old: Any) -> Any:
        """An entity may be tagged on only some of the ranks that hold it, so its owner first hears from them all."""
        entities = _cell_entities(self._old, old.dim)[: self._owned]
        index_map = self._old.topology.index_map(old.dim)
        owned, sharing = index_map.size_local, self._plan(index_map, np.asarray(index_map.ghosts, np.int64))
        tags = np.zeros(owned + index_map.num_ghosts, [("set", bool), ("value", old.values.dtype)])
        tags["set"][old.indices], tags["value"][old.indices] = True, old.values
        heard = sharing.to_originals(tags[owned:])
        news = heard["set"] & ~tags["set"][sharing.originals]
        tags[sharing.originals[news]] = heard[news]
        tags[owned:] = sharing.fetch(tags)
        arrived = self._cells.fetch(tags[entities])
        indices, first = np.unique(_cell_entities(self.mesh, old.dim)[arrived["set"]], return_index=True)
        new = dolfinx.mesh.meshtags(
            self.mesh, old.dim, indices.astype(np.int32), arrived["value"][arrived["set"]][first]
        )
        new.name = old.name
        return new


def _cell_map(mesh: Any) -> Any:
    return mesh.topology.index_map(mesh.topology.dim)


def _per_cell(mesh: Any, given: Any, name: str) -> np.ndarray:
    """The rows of the owned cells."""
    cells = _cell_map(mesh)
    if isinstance(given, dolfinx.fem.Function):
        if given.function_space.element.space_dimension != 1:
            raise ValueError(f"{name} is a Function that has more than one value in a cell")
        return given.x.array[_cell_dofs(given.function_space, cells.size_local)[:, 0]].real
    rows = np.asarray(given)
    if rows.shape[:1] not in ((cells.size_local,), (cells.size_local + cells.num_ghosts,)):
        raise ValueError(f"{name} has shape {rows.shape}, but this rank owns {cells.size_local} cells")
    return rows[: cells.size_local]


def _cell_dofs(space: Any, cells: int) -> np.ndarray:
    """For each of the first cells, where its values stand in a function's array."""
    dofmap, size = space.dofmap, space.element.space_dimension
    blocks = versions.table(dofmap.list, cells, size // dofmap.bs).astype(np.int64)
    return (blocks[:, :, np.newaxis] * dofmap.bs + np.arange(dofmap.bs)).reshape(cells, size)


def _unmixed(space: Any) -> list[Any]:
    """The space, or its subspaces where it needs transforming: DOLFINx 0.5 cannot transform a mixed element."""
    if not (space.num_sub_spaces and space.element.needs_dof_transformations):
        return [space]
    return [leaf for index in range(space.num_sub_spaces) for leaf in _unmixed(space.sub(index))]


def _transform(values: np.ndarray, space: Any, change: Any) -> None:
    """Multiply each cell's row by `change` of that cell's transformation, in place."""
    if space.element.needs_dof_transformations:
        space.mesh.topology.create_entity_permutations()
        permutations = np.asarray(space.mesh.topology.get_cell_permutation_info())[: len(values)]
        order = np.argsort(permutations)
        kinds, starts = np.unique(permutations[order], return_index=True)
        for permutation, cells in zip(kinds.tolist(), np.split(order, starts[1:]), strict=False):
            values[cells] = values[cells] @ change(versions.transformation(space.element, permutation))


def _cell_entities(mesh: Any, dimension: int) -> np.ndarray:
    """Each local cell's entities of this dimension, in the order of the reference cell. Collective."""
    topology = mesh.topology
    topology.create_entities(dimension)
    topology.create_connectivity(topology.dim, dimension)
    links = topology.connectivity(topology.dim, dimension)
    width = dolfinx.cpp.mesh.cell_num_entities(topology.cell_type, dimension)
    return versions.table(links, links.num_nodes, width)
