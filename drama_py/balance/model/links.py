"""Number the ways in which an object can need another. Pairs of types that ask for the same bytes share a link."""

import functools
from typing import NamedTuple

import numpy as np

from costmodel import CostModel, Phase
from costmodel.links import LinkTable
from costmodel.prices import Label
from drama_py.engine.structures.hypergraph import HOLDS
from drama_py.mesh.mesh import Mesh

Names = tuple[Label, ...]


class Numbered(NamedTuple):
    """The link of each pair of types in one of the costs' tables."""

    table: LinkTable
    links: np.ndarray  # uint16, for each row of the table's sizes

    def __call__(self, users: np.ndarray, needed: np.ndarray) -> np.ndarray:
        return self.table.look_up(self.links, users, needed)

    def identity(self) -> tuple:
        return self.table.users, self.table.needed, self.table.keys.tobytes(), self.links.tobytes()


class LinkNumbers(NamedTuple):
    """They are the same on every rank."""

    sizes: np.ndarray  # (links, phases)
    anchoring: np.ndarray  # by link, whether it comes from a real element
    element_node: list[int | Numbered]  # by block; just the link where all its pairs of types have the same
    node_node: Numbered | None
    element_element: Numbered | None

    @property
    def depend_on_types(self) -> bool:
        return any(isinstance(each, Numbered) for each in (*self.element_node, self.node_node, self.element_element))

    def identity(self) -> tuple:
        """A value that is equal for equal numberings."""
        tables = *self.element_node, self.node_node, self.element_element
        described = [each.identity() if isinstance(each, Numbered) else each for each in tables]
        return self.sizes.shape, self.sizes.tobytes(), self.anchoring.tobytes(), described


def number_links(mesh: Mesh, costs: CostModel) -> LinkNumbers:
    """Nothing may write to the result, since later calls with the same types get it too."""
    blocks = tuple((not block.virtual, block.labels.names) for block in mesh.blocks)
    return _numbered(costs.phases, mesh.element_labels.names, mesh.node_labels.names, blocks)


@functools.lru_cache(2)
def _numbered(
    phases: tuple[Phase, ...], elements: Names, nodes: Names, blocks: tuple[tuple[bool, Names], ...]
) -> LinkNumbers:
    """For each block, `blocks` says whether it is real and which types it has."""
    tables = CostModel(phases).tables(elements, nodes)
    numbers: dict[tuple[float, ...], int] = {(-1.0, *[0.0] * len(tables.element_ops)): HOLDS}

    def number(table: LinkTable, anchoring: bool) -> Numbered:
        # Links are numbered in the order of the pairs. The last row counts from the first pair that is not named.
        rows, found = list(range(len(table.keys))), np.zeros(len(table.sizes), np.int64)
        if len(rows) < table.users * table.needed:
            rows.insert(int(np.count_nonzero(table.keys == rows)), -1)
        found[rows] = [numbers.setdefault((anchoring, *row), len(numbers)) for row in table.sizes[rows].tolist()]
        if len(numbers) > np.iinfo(np.uint16).max:
            raise ValueError("the costs have over 65,535 different link sizes; merge some types")
        return Numbered(table, found.astype(np.uint16))

    by_kind = {real: number(tables.element_node, real) for real in {real for real, _ in blocks}}
    others = [None if table is None else number(table, False) for table in (tables.node_node, tables.element_element)]
    codes = {name: code for code, name in enumerate(elements)}
    by_block: list[int | Numbered] = []
    for real, names in blocks:
        link_of, links = by_kind[real], set()
        if len(nodes) == 1:
            links = set(link_of(np.array([codes[name] for name in names], int), np.zeros(1, int)).tolist())
        by_block.append(links.pop() if len(links) == 1 else link_of)
    described = np.array(list(numbers))
    return LinkNumbers(described[:, 1:].copy(), described[:, 0] > 0, by_block, *others)
