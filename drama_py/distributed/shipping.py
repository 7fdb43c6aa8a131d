"""Send elements to other ranks, with all their columns and the whereabouts of their nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.compiled.rows import take
from drama_py.distributed.directory import Places
from drama_py.distributed.layout import Layout
from drama_py.exchange.tables import post
from drama_py.exchange.team import Team
from drama_py.mesh.columns import Columns, element_columns, rows_of
from drama_py.mesh.matching import first_equal


class Rows(NamedTuple):
    """The elements of one block that have come to a rank, by sender and then by their index there."""

    origins: Places
    nodes: np.ndarray
    columns: Columns


class Shipment(NamedTuple):
    """What came to a rank. Its nodes are numbered as the rank's own, followed by those that are new to it."""

    blocks: list[Rows]
    needed: np.ndarray  # the nodes that were sent, old and new, with repeats
    new_nodes: Places  # at their owners


def joined(places: Sequence[Places]) -> Places:
    none = np.zeros(0, np.int32)
    return Places(*(np.concatenate(column) for column in zip(Places(none, none), *places, strict=True)))


def here(team: Team, indices: np.ndarray) -> Places:
    return Places(np.full(len(indices), team.rank, np.int32), indices.astype(np.int32))


def ship(layout: Layout, team: Team, elements: Places, nodes: Places) -> Shipment:
    """Send local elements, by ascending index, and further local nodes to the ranks named beside them. Collective.

    A node travels as its index and rank at its owner, which name it as well as its id does and say where its data is.
    """
    mesh, plan = layout.mesh, layout.node_plan
    addresses = np.empty((mesh.node_count, 2), np.int32)
    addresses[:, 0], addresses[:, 1] = layout.owner_indices(), layout.node_owners
    tables, ends = [[nodes.ranks, take(addresses, nodes.indices)]], elements.indices.searchsorted(mesh.block_starts)
    for at, block in enumerate(mesh.blocks):
        ranks, indices = (column[ends[at] : ends[at + 1]] for column in elements)
        rows = indices - np.int32(mesh.block_starts[at])
        used = take(addresses, take(block.nodes, rows).ravel()).reshape(len(rows), 2 * block.nodes.shape[1])
        tables.append([ranks, used, indices, *rows_of(element_columns(block), rows).values()])
    tables = post(team, tables)

    named = np.concatenate([take(addresses, plan.copies), *(table[1].reshape(-1, 2) for table in tables)])
    numbers = first_equal(named)
    count = _number_nodes(named, numbers, plan.copies, team.rank, mesh.node_count)
    numbers, start, blocks = numbers[len(plan.copies) :], len(tables[0][0]), []
    for block, (sources, used, indices, *columns) in zip(mesh.blocks, tables[1:], strict=True):
        local = numbers[start : start + used.size // 2].reshape(len(sources), block.nodes.shape[1])
        blocks.append(Rows(Places(sources, indices), local, dict(zip(element_columns(block), columns, strict=True))))
        start += local.size
    return Shipment(blocks, numbers, Places(named[:count, 1].copy(), named[:count, 0].copy()))


@lean_kernel
def _number_nodes(addresses: np.ndarray, firsts: np.ndarray, copies: np.ndarray, rank: int, held: int) -> int:
    """Turn each address's first occurrence into a local node. The addresses begin with those of our `copies`.

    New nodes follow the `held` ones. Their addresses are moved to the front, and their number is returned.
    """
    count = 0
    for row in range(len(firsts)):
        if firsts[row] != row:
            firsts[row] = firsts[firsts[row]]
        elif row < len(copies):
            firsts[row] = copies[row]
        elif addresses[row, 1] == rank:
            firsts[row] = addresses[row, 0]
        else:
            firsts[row] = held + count
            addresses[count, 0], addresses[count, 1] = addresses[row, 0], addresses[row, 1]
            count += 1
    return count
