"""METIS meshes: a header, then one line of nodes for each element. They have no coordinates."""

from pathlib import Path

import numpy as np

from costmodel import CostModel, Phase
from costmodel.model import UNIFORM_ELEMENT_OPS, UNIFORM_HALO_BYTES
from drama_py.files import limits
from drama_py.files.contents import Contents
from drama_py.files.text.lines import Source
from drama_py.mesh.cells import Cells, blocks_of
from drama_py.mesh.checks import Labels
from drama_py.mesh.mesh import Mesh

# In METIS 4 the header's second number names the shape; in METIS 5 it counts each element's weights.
_OLD_SHAPES = {1: ("triangle", 3), 2: ("tetra", 4), 3: ("hexahedron", 8), 4: ("quad", 4)}
_BY_LENGTH = {1: "vertex", 2: "line", 3: "triangle", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10"}
_BY_LENGTH |= {20: "hexahedron20", 27: "hexahedron27"}


def read_metis_mesh(path: Path, content: bytes) -> Contents:
    lines = Source(path, content, "%").lines(comments="%").filled()
    if not len(lines):
        raise ValueError(f"{path} is empty")
    header, body = lines[:1].words()[0].tolist(), lines[1:]
    if not 1 <= len(header) <= 2 or header[0] < 1 or header[-1] < 0:
        raise lines.error(0, "a METIS mesh begins with its number of elements, and at most one more number")
    if header[0] != len(body):
        raise lines.error(0, f"the header claims {header[0]} elements, but {len(body)} follow")
    values, counts = body.words()
    weight_count = header[1] if len(header) > 1 else 0
    shape, length = _OLD_SHAPES.get(weight_count, (None, 0))
    shape, weight_count = (shape, 0) if (counts == length).all() else (None, weight_count)
    body.require(counts > weight_count, "the element is cut short: it has no nodes")
    starts, lengths = np.cumsum(counts) - counts + weight_count, counts - weight_count
    weights = values[starts[:, None] + np.arange(-weight_count, 0)]
    body.require((weights >= 0).all(axis=1), "a weight is negative")
    types, costs = _weighted(weights) if weight_count else (None, None)
    cells, most = [], limits.UNSTORED_ITEMS + len(values)
    for length in np.unique(lengths).tolist():
        rows = np.flatnonzero(lengths == length)
        nodes = values[starts[rows, None] + np.arange(length)]
        body[rows].require((nodes >= 1).all(axis=1), "nodes are numbered from 1")
        body[rows].require((nodes <= most).all(axis=1), f"a node's number is past the limit of {most}")
        own = None if types is None else Labels(types.names, types.codes[rows])
        cells.append(Cells(shape or _shape(nodes), nodes - 1, own, rows))
    node_count = 1 + max(int(kind.nodes.max()) for kind in cells)
    blocks = blocks_of(cells, node_count, np.arange(1, len(body) + 1), faces=False)
    return Contents(Mesh(None, blocks, node_ids=np.arange(1, node_count + 1)), costs=costs)


def _shape(nodes: np.ndarray) -> str:
    """Of elements with four nodes, tetrahedra share three with a neighbour and quads never do."""
    if nodes.shape[1] != 4:
        return _BY_LENGTH.get(nodes.shape[1], "polygon")
    near = np.sort(nodes[np.isin(nodes, nodes[:1000]).any(axis=1)], axis=1)
    triples = np.concatenate([np.delete(near, left_out, axis=1) for left_out in range(4)])
    triples = triples[(np.diff(triples, axis=1) > 0).all(axis=1) & np.tile((np.diff(near, axis=1) > 0).all(axis=1), 4)]
    return "tetra" if len(np.unique(triples, axis=0)) < len(triples) else "quad"


def _weighted(weights: np.ndarray) -> tuple[Labels, CostModel]:
    """A type for each combination of weights, and a phase for each column of them."""
    distinct, codes = np.unique(weights, axis=0, return_inverse=True)
    names = tuple("weight " + " ".join(map(str, row)) for row in distinct.tolist())
    links = {(name, "node"): UNIFORM_HALO_BYTES for name in names}
    phases = [
        Phase(
            f"weight {number}",
            dict(zip(names, (column * UNIFORM_ELEMENT_OPS).tolist(), strict=True)),
            element_node=links,
        )
        for number, column in enumerate(distinct.T, 1)
    ]
    return Labels(names, codes.ravel()), CostModel(phases)
