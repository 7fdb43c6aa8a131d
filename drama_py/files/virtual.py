"""Virtual elements that readers add to a mesh."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from drama_py.mesh.elements import Elements
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.shapes import VIRTUAL


def next_element_id(mesh: Mesh) -> int:
    assert mesh.element_ids is not None
    return int(mesh.element_ids.max(initial=0)) + 1


def link_blocks(links: Iterable[tuple[np.ndarray, str, int]]) -> list[Elements]:
    """Nodes, types and ids in blocks of like length, so that one large rigid body does not pad every spot weld."""
    by_length = defaultdict(list)
    for link in links:
        by_length[((len(link[0]) - 1).bit_length() + 1) // 2].append(link)
    blocks = []
    for _, members in sorted(by_length.items()):
        rows, types, ids = zip(*members, strict=True)
        table = np.empty((len(rows), max(map(len, rows))), np.int32)
        for padded, row in zip(table, rows, strict=True):
            padded[: len(row)], padded[len(row) :] = row, row[-1]
        blocks.append(Elements(VIRTUAL, table, list(types), ids=ids))
    return blocks
