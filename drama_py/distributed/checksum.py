"""A number that identifies a mesh however it is partitioned and numbered."""

from typing import Any

import numpy as np

from drama_py.distributed.shared_nodes import find_shared_nodes
from drama_py.exchange.buffers import digest
from drama_py.exchange.team import collective, team_of
from drama_py.mesh.checks import Labels
from drama_py.mesh.elements import FREE, Elements
from drama_py.mesh.matching import scrambled
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.weights import Weights, weight_columns


def _mixed(hashes: np.ndarray, column: np.ndarray) -> np.ndarray:
    return scrambled(hashes + scrambled(column))


def _label_hashes(labels: Labels, kind: object) -> np.ndarray:
    return np.array([digest([kind, name]) for name in labels.names], np.uint64)[labels.codes]


def _weighted(hashes: np.ndarray, weights: Weights) -> np.ndarray:
    """A weight of 1 is the same as none, which a rank without weights comes to hold."""
    for phase, column in sorted(weight_columns(weights).items()):
        hashes = np.where(column == 1, hashes, _mixed(hashes + np.uint64(digest(phase)), column.view(np.uint64)))
    return hashes


def _pair_hashes(mesh: Mesh) -> np.ndarray:
    """Each pair counts on the rank that holds its lower id."""
    if mesh.neighbours is None:
        return np.zeros(0, np.uint64)
    lower = mesh.neighbour_indices()[np.arange(len(mesh.neighbours)), mesh.neighbours.argmin(axis=1)]
    pairs = np.sort(mesh.neighbours[lower >= 0], axis=1)
    weights = None if mesh.neighbour_weights is None else mesh.neighbour_weights[lower >= 0]
    return _weighted(_mixed(scrambled(scrambled(pairs[:, 0])), pairs[:, 1]), weights)


def _element_hashes(block: Elements, node_ids: np.ndarray) -> np.ndarray:
    hashes = _label_hashes(block.labels, [block.shape, block.follows, block.weightless])
    for column in (block.ids, block.fixed, block.groups):
        hashes = _mixed(hashes, np.array([FREE]) if column is None else column)
    previous = None
    for nodes in block.nodes.T:
        longer = _mixed(hashes, node_ids[nodes])
        # A virtual element is the same however far it is padded.
        hashes = np.where(nodes == previous, hashes, longer) if block.virtual and previous is not None else longer
        previous = nodes
    return _weighted(hashes, block.weights)


@collective
def checksum(mesh: Mesh, *, comm: Any = None) -> int:
    """A 64-bit hash of the whole mesh, the same on every rank, that no migration changes. Collective.

    It covers every element's id, shape, type, weights, constraints and nodes in order, every node's id, type,
    weights and coordinates as its owner has them, and `neighbours`. In one process, missing ids are the indices.

    An empty mesh gives 0.

    Raises:
        ValueError: on every rank, if the pieces do not fit together.
    """
    team = team_of(comm)
    layout = find_shared_nodes(mesh, team)
    mesh = layout.mesh
    nodes = _mixed(_label_hashes(mesh.node_labels, "node"), layout.node_ids)
    for coordinates in () if mesh.points is None else mesh.points.T:
        nodes = _mixed(nodes, coordinates.view(np.uint64))
    sums = [_weighted(nodes, mesh.node_weights)[layout.node_owners == team.rank].sum(), _pair_hashes(mesh).sum()]
    sums += [_element_hashes(block, layout.node_ids).sum() for block in mesh.blocks]
    return int(team.sum(np.array(sums, np.uint64).sum()))
