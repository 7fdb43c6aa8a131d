"""`read_run`: from a run's results to a mesh with weights for each state."""

import copy
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from costmodel import CostModel
from drama_py.files.decomposition import PARCEL_PHASE, case_of
from drama_py.files.meshes.openfoam import mesh_folder, read_openfoam
from drama_py.files.runs.overlap import Body, Overlap, by_nodes, by_position, same_nodes
from drama_py.files.runs.prices import Prices, listed_fields
from drama_py.files.runs.state import State
from drama_py.mesh.cells import joined_labels
from drama_py.mesh.checks import Label, Labels
from drama_py.mesh.columns import with_blocks
from drama_py.mesh.elements import Elements
from drama_py.mesh.matching import MISSING
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.weights import weight_columns, weights_from
from drama_text.textfile import PathLike

Results = PathLike | Sequence[PathLike]
MOST_UNMATCHED, NOTED_UNMATCHED = 0.3, 0.02  # shares of a mesh that may lie where the other has nothing


class Run(NamedTuple):
    states: list[Mesh]
    clock: np.ndarray  # of each state
    prices: dict[str, float]  # those that were needed
    costs: CostModel | None  # those that the results hold, if they price the model's types
    faces: float  # how many a face of the first mesh stands for, as a mean over the run

    def evenly_spaced(self) -> list[Mesh]:
        """The nearest state to each of as many evenly spaced times."""
        times = np.linspace(self.clock[0], self.clock[-1], len(self.clock))
        return [self.states[at] for at in np.searchsorted((self.clock[1:] + self.clock[:-1]) / 2, times)]


def read_run(path: Results, model: Mesh | None = None, *, prices: Mapping[str, float] | None = None) -> list[Mesh]:
    """The load of an earlier run, as a mesh with weights for each state that it wrote.

    Pass the first to `partition`, and the others as its `forecast`.

    Args:
        path: an OpenFOAM case, a d3plot, a `Balancer`'s history, or a series of VTU, XDMF or Exodus states. A series
            is given by its .pvd file, its folder, one of its files, a pattern, or a list of files.
        model: the mesh to weigh, if it is not the one that the run began with. It is matched by position.
        prices: in plain elements, for "element", "eroded", "yielding", "contact" and "parcel", in place of our
            estimates. Any other name is a field, priced by its size, or with a condition such as "T>1500".

    Raises:
        ValueError: if there are no results, a state is missing or cut short, or the model lies outside the run's mesh.
    """
    return load_run(path, model, prices).states


def load_run(path: Results, model: Mesh | None, given: Mapping[str, float] | None, phases: Sequence[str] = ()) -> Run:
    """Parcels weigh in a phase of their own if the `phases` of the costs have one, and otherwise in all."""
    if model is not None and not isinstance(model, Mesh):
        raise ValueError(f"model is a {type(model).__name__}, not a Mesh; drama_py.read gives one")
    source = Path(path) if isinstance(path, str | os.PathLike) else [Path(each) for each in path]
    name, prices = str(source) if isinstance(source, Path) else "the list of files", Prices(given)
    case, states = _opened(source, prices)
    meshes: list[Mesh] = []
    clock, carrier = [], None
    for state in states:
        if not sum(piece.mesh.element_count for piece in state.pieces):
            raise ValueError(f"{state.where} holds no elements")
        if carrier is None:
            own = read_openfoam(case).mesh if case and mesh_folder(case) else _joined([p.mesh for p in state.pieces])
            carrier = _Carrier(own, model or own, name, phases)
        meshes.append(carrier.weigh(state, prices, first=not meshes))
        clock.append(state.clock)
    if carrier is None or len(meshes) < 2:
        raise ValueError(f"{name} holds {'only one state' if meshes else 'no states'}, so it shows no run's load")
    if len(prices.used) == 1 and not carrier.varied:
        warnings.warn(
            f"{name} shows no load, as all its elements cost the same throughout; give a price to a field that "
            f"explains the cost ({listed_fields(state.pieces[0])})",
            stacklevel=3,
        )
    costs = state.pieces[0].costs if carrier.shares_types else None
    return Run(meshes, np.array(clock), prices.used, costs, float(np.mean(carrier.faces)))


def names_a_run(path: Path) -> bool:
    """Whether this can only be results, and not a model of its own."""
    from drama_py.files.runs import d3plot, openfoam, series

    return (path.is_dir() and not openfoam.is_case(path)) or d3plot.is_d3plot(path) or path.suffix in series.INDEXES


def _opened(source: Path | list[Path], prices: Prices) -> tuple[Path | None, Iterator[State]]:
    """The OpenFOAM case if it is one, and the states. Most programs that import us read no run, hence the imports."""
    from drama_py.files.runs import d3plot, openfoam, series

    if isinstance(source, Path):
        case = source.parent if source.suffix.lower() in (".foam", ".openfoam") else source
        if openfoam.is_case(case) or (case := case_of(source) or case) != source:
            return case, openfoam.read_case(case, prices.wanted)
        plots = sorted(filter(d3plot.is_d3plot, source.iterdir() if source.is_dir() else [source]))
        if plots and source.exists():
            return None, d3plot.read_d3plot(plots[0], prices.wanted)
    return None, series.read_series(source, prices.wanted)


class _Carrier:
    """Brings each state's costs to the mesh that the run began with, and from there to the model.

    The first step keeps totals, so a refined element costs what its children do. The second keeps the cost for each
    element, since a finer model will be refined or yield in the same places. Only particles keep their number.
    """

    def __init__(self, own: Mesh, model: Mesh, name: str, phases: Sequence[str]) -> None:
        self._others = [phase for phase in phases if phase != PARCEL_PHASE] if PARCEL_PHASE in phases else []
        self._model, self._own, self._target = model, Body([own]), Body([model])
        self._onward = self._match_model(name)
        self._last: tuple[Body, Overlap] | None = None
        self.shares_types = _working_types(own) == _working_types(model)
        self.varied, self.faces = False, list[float]()

    def _match_model(self, name: str) -> Overlap:
        own, target = self._own, self._target
        if not len(own) or not len(target):
            raise ValueError(f"{'the model' if len(own) else name} has no elements that do work")
        if own.pieces[0] is self._model:
            return Overlap(np.arange(len(own)), np.arange(len(own)), len(own))
        placed, coincide = by_position(own, target) if own.located and target.located else (None, False)
        overlap = placed if coincide else by_nodes(own, target) or placed
        if overlap is None:
            raise ValueError(f"{name} has other elements than the model, and one of the two has no coordinates")
        outside, bare = overlap.unmatched(len(own))
        if max(outside, bare) > MOST_UNMATCHED:
            extents = f": it reaches from {own.extent()}, and the model from {target.extent()}" if placed else ""
            raise ValueError(
                f"the mesh of {name} does not match the model{extents}; {outside:.0%} of its elements and {bare:.0%} "
                "of the model's have no counterpart, so check the units and the origin"
            )
        if bare > NOTED_UNMATCHED:
            warnings.warn(f"{bare:.0%} of the model lies outside the mesh of {name}, and counts as plain", stacklevel=5)
        return overlap

    def _match_state(self, state: State) -> tuple[Body, Overlap]:
        meshes = [piece.mesh for piece in state.pieces]
        if self._last is None or list(map(id, meshes)) != list(map(id, self._last[0].pieces)):
            body = Body(meshes)
            # Pieces that were joined for the first state keep their order, though they may move afterwards.
            unchanged = self._last is not None and np.array_equal(body.keys, self._last[0].keys) and len(meshes) > 1
            overlap = self._last[1] if self._last and unchanged else by_nodes(body, self._own)
            if overlap is None and body.located and self._own.located:
                overlap = by_position(body, self._own)[0]
            if overlap is None or overlap.unmatched(len(body))[0] > MOST_UNMATCHED:
                raise ValueError(f"the mesh of {state.where} does not match the one that the run began with")
            self._last = body, overlap
        return self._last

    def weigh(self, state: State, prices: Prices, first: bool) -> Mesh:
        body, overlap = self._match_state(state)
        costs, particles = zip(*(prices.of(piece, state.where, first) for piece in state.pieces), strict=True)
        carried = self._onward.share(overlap.share(np.concatenate(particles)[body.rows]))
        self.faces.append(float(np.mean(overlap.share(np.ones(len(body))).clip(min=1) ** (2 / 3))))
        columns = {}
        for phase in weight_columns(costs[0]):
            each = [
                weight_columns(own).get(phase, np.ones(len(held))) for own, held in zip(costs, particles, strict=True)
            ]
            total = overlap.share(np.concatenate(each)[body.rows])
            columns[phase] = self._onward.mean(total, prices.used["element"])
            self.varied |= not np.allclose(columns[phase], prices.used["element"])
        if self._others and list(columns) == [""]:
            columns = dict.fromkeys(self._others, columns[""]) | {PARCEL_PHASE: carried}
        else:
            columns = {phase: column + carried for phase, column in columns.items()}
        mesh = weighted(self._model, columns)
        # Our own files also say the load by types and contact pairs, which hold for a model of the same types.
        if self.shares_types and state.pieces[0].typed and len(state.pieces) == 1 and not first:
            mesh = self._with_types_and_pairs(mesh, body, overlap)
        return mesh

    def _with_types_and_pairs(self, mesh: Mesh, body: Body, overlap: Overlap) -> Mesh:
        (later,), (own,) = body.pieces, self._own.pieces
        labels = joined_labels([mesh.element_labels, later.element_labels])
        codes, carried = labels.codes[: mesh.element_count].copy(), np.full(len(self._own), MISSING)
        carried[overlap.targets] = labels.codes[mesh.element_count + body.rows[overlap.sources]]
        found = carried[self._onward.sources] != MISSING
        codes[self._target.rows[self._onward.targets[found]]] = carried[self._onward.sources[found]]
        pairs = [block for block in later.blocks if block.virtual and len(block)]
        self.varied |= bool(pairs) or not np.array_equal(codes, labels.codes[: mesh.element_count])
        replaced = {name for each in (own, later) for b in each.blocks if b.virtual for name in b.labels.names}
        blocks = []
        for block, rows in zip(mesh.blocks, np.split(codes, mesh.block_starts[1:-1]), strict=True):
            if not (block.virtual and replaced.issuperset(block.labels.names)):
                blocks.append(copy.copy(block))
                blocks[-1].labels = joined_labels([Labels(labels.names, rows)])
        nodes = same_nodes(later, mesh) if pairs else np.zeros(0, int)
        for block in pairs:
            kept = np.flatnonzero((nodes[block.nodes] != MISSING).all(axis=1))
            blocks.append(block.take(kept, nodes[block.nodes[kept]]))
        return with_blocks(mesh, blocks)


def _working_types(mesh: Mesh) -> set[Label]:
    names, codes = mesh.element_labels
    return {names[code] for code in np.unique(codes[Body([mesh]).rows]).tolist()}


def weighted(mesh: Mesh, columns: dict[str, np.ndarray]) -> Mesh:
    """The mesh with these weights, by phase, on its working elements. All else is shared, as a run has many states."""
    blocks, first = [], 0
    for block in mesh.blocks:
        blocks.append(copy.copy(block))
        if not (block.virtual or block.weightless):
            blocks[-1].weights = weights_from(
                {phase: own[first : first + len(block)] for phase, own in columns.items()}
            )
            first += len(block)
    return with_blocks(mesh, blocks)


def _joined(pieces: list[Mesh]) -> Mesh:
    """One mesh, in which the pieces share the nodes that lie in the same place."""
    if len(pieces) == 1:
        return pieces[0]
    listed = [piece.points for piece in pieces if piece.points is not None]
    points, numbers = np.unique(np.concatenate(listed), axis=0, return_inverse=True)
    tables = np.split(numbers.ravel(), np.cumsum(list(map(len, listed)))[:-1])
    return Mesh(
        points,
        [
            Elements(block.shape, table[block.nodes], block.labels, weightless=block.weightless)
            for piece, table in zip(pieces, tables, strict=True)
            for block in piece.blocks
        ],
    )
