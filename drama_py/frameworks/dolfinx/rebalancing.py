"""Rebuild a DOLFINx mesh on better owners, and hand the user's objects to the transfer that suits each."""

from functools import reduce
from typing import Any

import numpy as np

import drama_py as drama
from drama_py.exchange.team import Team, collective
from drama_py.frameworks.dolfinx import versions
from drama_py.frameworks.dolfinx.cells import (
    cell_map,
    owned_cells,
    per_cell,
    piece_of_mesh,
    team_of_mesh,
    weights_per_cell,
)
from drama_py.frameworks.dolfinx.partitioning import DEFAULT_COSTS, destinations_of
from drama_py.frameworks.dolfinx.transfer import Transfer, entities_under
from drama_py.frameworks.dolfinx.versions import dolfinx
from drama_py.mesh.matching import MISSING


def rebalance(
    mesh: Any,
    weights: Any = None,
    *,
    types: Any = None,
    costs: drama.CostModel | None = None,
    ghosts: bool | None = None,
    **options: Any,
) -> "Rebalanced":
    """Give the cells of a DOLFINx mesh new owners. Collective.

    Args:
        weights: what each cell costs: an array over the owned cells, with or without the ghosts after them, or a
            piecewise constant `Function`. With `costs`, also a dict of those by phase.
        types: a label for each cell, likewise, that `costs` refers to. By default all have the type "cell".
        ghosts: whether a rank also gets the cells across its boundary facets. By default it does, unless the mesh
            has a boundary between ranks and no ghosts.
        options: those of `drama.rebalance`, such as `steps`.

    Returns:
        The new mesh and the means to carry Functions to it. On one rank, or if moving would not pay, it is the old one.

    Raises:
        ValueError: on every rank, if the weights are not one value for each cell of this mesh, or types have no costs.
    """
    team = team_of_mesh(mesh)
    with team.together("dolfinx.rebalance"):
        with team.agreeing():
            if types is not None and costs is None:
                raise ValueError("types need costs that price them")
            weights = weights_per_cell(mesh, weights)
            types = None if types is None else per_cell(mesh, types, "types")
        ghosts = wants_ghosts(team, mesh, ghosts)
        if costs is None and weights is not None and not isinstance(weights, dict):
            # Only their proportions are known, and the default costs weigh a ghost against a mean cell.
            total, count = team.sum([float(np.nansum(weights)), len(weights)])
            weights = weights * (count / total if 0 < total < np.inf else 1)
        piece = piece_of_mesh(team, mesh, types, weights)
        result = drama.rebalance(piece, costs or DEFAULT_COSTS, comm=team, **options)
        return Rebalanced(mesh, rebuilt(mesh, result, ghosts), result)


def wants_ghosts(team: Team, mesh: Any, given: bool | None) -> bool:
    """A mesh does not keep its ghost mode. Where it shows none, ghosts are the safe choice. Collective."""
    team.require_same(ghosts=given)
    if given is not None:
        return bool(given)
    facet = mesh.topology.dim - 1
    mesh.topology.create_entities(facet)
    cells, facets = team.max([cell_map(mesh).num_ghosts, mesh.topology.index_map(facet).num_ghosts])
    return bool(cells or not facets)


def rebuilt(mesh: Any, result: drama.RankResult, ghosts: bool) -> Any:
    """The mesh on the new owners. Collective."""
    if not result.moved:
        return mesh
    beside = result.ghost_destinations() if ghosts or versions.NEEDS_GHOSTS else None
    destinations = destinations_of(result.elements, beside)
    points = mesh.geometry.x[: mesh.geometry.index_map().size_local, : mesh.geometry.dim].copy()
    return versions.create_like(mesh, owned_cells(mesh), points, lambda *_: destinations, ghosts)


class Rebalanced:
    """A new mesh, and the means to bring along what lived on the old one.

    Attributes:
        mesh: the new mesh, or the old one if moving would not pay.
        result: the `drama.RankResult`, with `before`, `after`, `moved` and `balanced`.
    """

    def __init__(self, old: Any, new: Any, result: drama.RankResult) -> None:
        self.mesh, self.result, self._old = new, result, old
        self._team = team_of_mesh(old)
        self._spaces: list[tuple[Any, Any]] = []
        self._functions: list[tuple[Any, Any]] = []  # an old function's vector, and the new function
        self._submeshes: list[tuple[Transfer, tuple[Any, ...]]] = []
        cells = cell_map(old)
        origins = np.append(np.arange(*cells.local_range), cells.ghosts)
        self._whole = Transfer(self._team, old, new, origins if new is old else new.topology.original_cell_index)

    @collective
    def carry(self, *items: Any) -> Any:
        """Functions, function spaces, mesh tags and arrays with a row for each cell, on the new mesh. Collective.

        Several items give a tuple. Functions that shared a space share the new one, and those on a submesh come
        to lie on its `submesh`. A view from `split()` or `sub()` follows its function, which must be carried too.

        Raises:
            ValueError: if an item is of another kind, or lives on neither the old mesh nor a submesh of it.
        """
        with self._team.agreeing():
            kinds = [self._kind(item, f"item {position}") for position, item in enumerate(items)]
        self._team.require_same(**{"the list of items": kinds})
        carried = list(items)
        # Views come last, when all that they may belong to has been carried.
        for at in sorted(range(len(items)), key=lambda at: "view" in kinds[at]):
            carried[at] = self._carried(items[at], kinds[at], f"item {at}")
        return carried[0] if len(carried) == 1 else tuple(carried)

    @collective
    def submesh(self, submesh: Any) -> tuple[Any, ...]:
        """A submesh of the old mesh, made anew. It returns what `create_submesh` does, with the maps. Collective."""
        with self._team.agreeing():
            team_of_mesh(submesh, "submesh")
        return self._of_submesh(submesh, "submesh")[1]

    def _of_submesh(self, submesh: Any, name: str) -> tuple[Transfer, tuple[Any, ...]]:
        for transfer, made in self._submeshes:
            if versions.topology_of(transfer.old) is versions.topology_of(submesh):
                return transfer, made
        entities = entities_under(submesh, self._old)
        with self._team.agreeing():
            if (entities[: cell_map(submesh).size_local] == MISSING).any():
                raise ValueError(f"{name} is not on the mesh that was rebalanced, nor on a submesh of it")
        self._submeshes.append(self._whole.of_submesh(submesh, entities))
        return self._submeshes[-1]

    def _kind(self, item: Any, name: str) -> str:
        if isinstance(item, np.ndarray):
            per_cell(self._old, item, name)
            return "array"
        if isinstance(item, dolfinx.fem.Function):
            return "view of a function" if versions.component_of(item.function_space) else "function"
        if versions.is_space(item):
            return "view of a space" if versions.component_of(item) else "space"
        if hasattr(item, "indices") and hasattr(item, "dim"):
            return "tags"
        raise ValueError(f"{name} is a {type(item).__name__}, not a Function, a space, mesh tags or an array")

    def _transfer(self, holder: Any, name: str) -> Transfer:
        """Tags know only their topology, so those on a submesh need it to have been seen."""
        for transfer in (self._whole, *(transfer for transfer, _ in self._submeshes)):
            if versions.topology_of(holder) is versions.topology_of(transfer.old):
                return transfer
        if not versions.is_space(holder):
            raise ValueError(
                f"{name} is not on the mesh that was rebalanced; for tags on a submesh, call submesh first"
            )
        return self._of_submesh(holder.mesh, name)[0]

    def _carried(self, item: Any, kind: str, name: str) -> Any:
        space = getattr(item, "function_space", item)
        transfer = self._whole if kind == "array" else self._transfer(space, name)
        if self.mesh is self._old and transfer is self._whole:
            return item
        if kind == "array":
            return transfer.array(item)
        if kind == "tags":
            if transfer.turned and item.dim != transfer.old.topology.dim:
                raise ValueError(f"{name} tags the sides of a submesh of facets; tag those of the whole mesh instead")
            return transfer.tags(item)
        if "view" in kind:
            return self._view(item, space, name)
        if not any(old is space for old, _ in self._spaces):
            self._spaces.append((space, versions.space_like(space, transfer.new)))
        new = next(new for old, new in self._spaces if old is space)
        if kind == "function":
            new = transfer.function(item, new)
            self._functions.append((versions.vector_of(item), new))
        return new

    def _view(self, item: Any, space: Any, name: str) -> Any:
        if item is space:
            wholes = [new for old, new in self._spaces if old.contains(space)]
        else:
            wholes = [new for vector, new in self._functions if vector is versions.vector_of(item)]
        if not wholes:
            raise ValueError(f"{name} is a view from split() or sub(); carry the whole with it, or collapse it first")
        view = reduce(lambda whole, index: whole.sub(index), versions.component_of(space), wholes[-1])
        if item is not space:
            view.name = item.name
        return view
