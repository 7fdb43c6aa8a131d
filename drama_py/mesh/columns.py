"""All that a mesh says about each element or node, as named arrays, and meshes built from such arrays.

Whatever copies, cuts or ships a mesh goes through here, so that no column is left behind. Nothing is checked or
copied again: the arrays come from a mesh that was.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from drama_py.compiled.rows import take
from drama_py.mesh.checks import Labels
from drama_py.mesh.elements import Elements
from drama_py.mesh.matching import positions
from drama_py.mesh.mesh import Mesh, check_size
from drama_py.mesh.weights import Weights, weight_columns, weights_from

Model = TypeVar("Model", Elements, Mesh)
Columns = dict[str, np.ndarray]
WEIGHTS = "weights:"  # followed by the phase


def _columns(labels: Labels, weights: Weights, **optional: np.ndarray | None) -> Columns:
    optional["types"] = labels.codes if len(labels.names) > 1 else None
    columns = {name: column for name, column in optional.items() if column is not None}
    return columns | {WEIGHTS + phase: column for phase, column in weight_columns(weights).items()}


def _labels(model: Labels, columns: Columns, count: int) -> Labels:
    return Labels(model.names, columns["types"] if "types" in columns else np.zeros(count, np.int32))


def _weights(model: Weights, columns: Columns) -> Weights:
    return weights_from({phase: columns[WEIGHTS + phase] for phase in weight_columns(model)})


def element_columns(block: Elements) -> Columns:
    """Everything but the connectivity."""
    return _columns(block.labels, block.weights, ids=block.ids, fixed=block.fixed, groups=block.groups)


def node_columns(mesh: Mesh) -> Columns:
    return _columns(mesh.node_labels, mesh.node_weights, points=mesh.points, ids=mesh.node_ids, owners=mesh.node_owners)


def rows_of(columns: Columns, rows: np.ndarray) -> Columns:
    return {name: take(column, rows) for name, column in columns.items()}


def shallow_copy(model: Model) -> Model:
    """`copy.copy`, which takes several times as long."""
    copy = object.__new__(type(model))
    vars(copy).update(vars(model))
    return copy


def block_like(model: Elements, nodes: np.ndarray, columns: Columns) -> Elements:
    """A block of the model's kind, with other rows."""
    block = shallow_copy(model)
    block.nodes, block.ids, block.fixed, block.groups = nodes, *map(columns.get, ("ids", "fixed", "groups"))
    block.labels, block.weights = _labels(model.labels, columns, len(nodes)), _weights(model.weights, columns)
    return block


def with_blocks(model: Mesh, blocks: Sequence[Elements]) -> Mesh:
    """A mesh that shares the model's nodes and `neighbours`, with other elements."""
    mesh = shallow_copy(model)
    for cached in ("element_labels", "element_ids"):
        vars(mesh).pop(cached, None)
    mesh.blocks, mesh.block_starts = tuple(blocks), np.cumsum([0, *map(len, blocks)])
    mesh.element_count = int(mesh.block_starts[-1])
    return mesh


def mesh_like(model: Mesh, blocks: Sequence[Elements], columns: Columns, node_count: int) -> Mesh:
    """A mesh of the model's kind, with other elements and nodes."""
    check_size(blocks, node_count)
    mesh = with_blocks(model, blocks)
    mesh.node_count, mesh.points, mesh.node_ids, mesh.node_owners = (
        node_count,
        *map(columns.get, ("points", "ids", "owners")),
    )
    mesh.node_labels = _labels(model.node_labels, columns, node_count)
    mesh.node_weights = _weights(model.node_weights, columns)
    return mesh


def subset(mesh: Mesh, elements: np.ndarray, nodes: np.ndarray) -> Mesh:
    """The rows with these int32 indices. The elements are grouped by block, and `nodes` has all that they use."""
    blocks, ends = [], np.searchsorted(elements, mesh.block_starts).tolist()  # Bisection needs no order within a block.
    for at, block in enumerate(mesh.blocks):
        rows = elements[ends[at] : ends[at + 1]] - np.int32(mesh.block_starts[at])
        local = positions(nodes, take(block.nodes, rows).ravel()).reshape(len(rows), block.nodes.shape[1])
        blocks.append(block_like(block, local, rows_of(element_columns(block), rows)))
    return mesh_like(mesh, blocks, rows_of(node_columns(mesh), nodes), len(nodes))
