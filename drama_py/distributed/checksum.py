"""A number that identifies a mesh however it is partitioned and numbered."""

from typing import Any

import numpy as np

from drama_py.distributed.shared_nodes import find_shared_nodes
from drama_py.exchange.buffers import digest
from drama_py.exchange.team import team_of
from drama_py.mesh.checks import Labels
from drama_py.mesh.elements import FREE, Elements
from drama_py.mesh.matching import scrambled
from drama_py.mesh.mesh import Mesh


def _mixed(hashes: np.ndarray, column: np.ndarray) -> np.ndarray:
    return scrambled(hashes + scrambled(column))


def _label_hashes(labels: Labels, kind: object) -> np.ndarray:
    return np.array([digest([kind, name]) for name in labels.names], np.uint64)[labels.codes]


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
    return hashes


def checksum(mesh: Mesh, *, comm: Any = None) -> int:
    """A 64-bit hash of the whole mesh, the same on every rank, that no migration changes. Collective.

    It covers every element's id, shape, type, constraints and nodes in order, and every node's id, type and
    coordinates as its owner has them. In one process, missing ids are the indices.
    """
    team = team_of(comm)
    layout = find_shared_nodes(mesh, team)
    mesh = layout.mesh
    nodes = _mixed(_label_hashes(mesh.node_labels, "node"), layout.node_ids)
    for coordinates in () if mesh.points is None else mesh.points.T:
        nodes = _mixed(nodes, coordinates.view(np.uint64))
    sums = [nodes[layout.node_owners == team.rank].sum()]
    sums += [_element_hashes(block, layout.node_ids).sum() for block in mesh.blocks]
    return int(team.sum(np.array(sums, np.uint64).sum()))
