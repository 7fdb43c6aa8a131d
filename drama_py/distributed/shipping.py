"""Send elements to other ranks with the nodes that they use, and build a mesh of what has come."""

import copy
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from drama_py.distributed.directory import Places
from drama_py.distributed.shared_nodes import Layout
from drama_py.distributed.transfer import Transfer
from drama_py.exchange.team import Team
from drama_py.mesh.checks import Labels
from drama_py.mesh.elements import FREE, Elements
from drama_py.mesh.matching import distinct, positions
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.weights import map_weights, weight_columns, weights_from


class Rows(NamedTuple):
    """The elements of one block of a new mesh."""

    origins: Places
    nodes: np.ndarray


class Shipment(NamedTuple):
    """What came to a rank. Its nodes are numbered as the rank's own, followed by those that are new to it."""

    blocks: list[Rows]
    needed: np.ndarray  # the nodes that were sent, old and new
    new_nodes: Places  # at their owners


def joined(places: Sequence[Places]) -> Places:
    none = np.zeros(0, np.int32)
    return Places(*(np.concatenate(column) for column in zip(Places(none, none), *places, strict=True)))


def here(team: Team, indices: np.ndarray) -> Places:
    return Places(np.full(len(indices), team.rank, np.int32), indices.astype(np.int32))


def ship(layout: Layout, team: Team, elements: Places, nodes: Places) -> Shipment:
    """Send local elements, and further local nodes, to the ranks named beside their indices. Collective."""
    mesh, ids = layout.mesh, layout.node_ids
    wanted, deliveries = [np.column_stack([nodes.indices, nodes.ranks])], []
    for start, block in zip(mesh.block_starts, mesh.blocks, strict=False):
        inside = (elements.indices >= start) & (elements.indices < start + len(block))
        indices, ranks = elements.indices[inside], elements.ranks[inside]
        rows = block.nodes[indices - start]
        wanted.append(np.column_stack([rows.ravel(), np.repeat(ranks, rows.shape[1])]))
        deliveries.append(team.deliver(ranks, indices, ids[rows]))
    pairs = np.concatenate(wanted)
    sent, ranks = pairs[distinct(pairs)[0]].T
    arrived, *owners = team.deliver(ranks, ids[sent], *layout.owner_places(sent)).arrays
    leads = distinct(arrived)[0]
    numbers = positions(ids, arrived[leads])
    new = numbers < 0
    numbers[new] = mesh.node_count + np.arange(new.sum())
    blocks = []
    for delivery in deliveries:
        indices, rows = delivery.arrays
        local = numbers[positions(arrived[leads], rows.ravel())].reshape(rows.shape)
        blocks.append(Rows(Places(delivery.sources, indices), local))
    return Shipment(blocks, numbers, Places(*(column[leads[new]] for column in owners)))


def carried_blocks(models: Sequence[Elements], nodes: Sequence[np.ndarray], transfer: Transfer) -> list[Elements]:
    """Blocks like the `models` on these nodes, with the ids and other columns that a transfer brings. Collective.

    The transfer reads the elements of all the models, and yields those of all the new blocks.
    """
    ends = np.cumsum([len(rows) for rows in nodes])

    def carried(columns: list[np.ndarray | None]) -> list[np.ndarray | None]:
        if all(column is None for column in columns):
            return columns
        dtype = next(column.dtype for column in columns if column is not None)
        old = [np.full(len(model), FREE, dtype) if c is None else c for model, c in zip(models, columns, strict=True)]
        new = np.split(transfer.carry(old[0] if len(old) == 1 else np.concatenate(old)), ends[:-1])
        return [None if column is None else rows for column, rows in zip(columns, new, strict=True)]

    ids, fixed, groups = (carried([getattr(model, name) for model in models]) for name in ("ids", "fixed", "groups"))
    codes = carried([model.labels.codes if len(model.labels.names) > 1 else None for model in models])
    given = [weight_columns(model.weights) for model in models]
    weights = {phase: carried([each.get(phase) for each in given]) for phase in sorted(set().union(*given))}
    blocks = [copy.copy(model) for model in models]  # The constructor would check and copy every array again.
    for at, (block, code) in enumerate(zip(blocks, codes, strict=True)):
        block.nodes, block.ids, block.fixed, block.groups = nodes[at], ids[at], fixed[at], groups[at]
        block.labels = Labels(block.labels.names, np.zeros(len(block), np.int32) if code is None else code)
        block.weights = weights_from({phase: cast(np.ndarray, weights[phase][at]) for phase in given[at]})
    return blocks


def carried_mesh(layout: Layout, blocks: Sequence[Elements], owners: np.ndarray, transfer: Transfer) -> Mesh:
    """A mesh of these blocks, whose nodes have the coordinates, ids, types and `owners` that a transfer brings."""
    old = layout.mesh
    names, codes = old.node_labels
    codes = transfer.carry(codes) if len(names) > 1 else np.zeros(len(transfer.origins.ranks), np.int32)
    new = Mesh(None, blocks, node_types=Labels(names, codes))
    # Set afterwards, since the constructor would check and copy these arrays again at the peak of memory.
    new.points = None if old.points is None else transfer.carry(old.points)
    new.node_ids, new.node_owners = transfer.carry(layout.node_ids), transfer.carry(owners)
    new.node_weights = map_weights(old.node_weights, transfer.carry)
    return new
