"""One binary file for each part: its piece, its shared nodes and, after a rebalance, its maps and lists.

The layout is a run of named arrays that a few lines of C or Fortran can read; docs/files.md gives both.
"""

import contextlib
import struct
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from drama_py.compiled.rows import ranges
from drama_py.distributed.transfer import Moves
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition
from drama_py.mesh.weights import weight_columns
from drama_py.migration.numbering import Numbering, PartNumbering
from drama_text.textfile import PathLike, replacing

MARK = b"DRAMAPRT"
VERSION = 1
_KINDS = {"i": (b"int64", "<i8"), "f": (b"float64", "<f8"), "u": (b"char", "u1")}
Arrays = dict[str, np.ndarray]


def write_parts(folder: PathLike, mesh: Mesh, partition: Partition, numbering: Numbering | None = None) -> list[Path]:
    """Write FOLDER/part-I-of-N.bin for every part, with the maps and lists of a rebalance's `numbering` if given.

    No file takes its name before all are written.

    Raises:
        ValueError: if the partition does not fit the mesh.
        OSError: if a file cannot be written.
    """
    moved = numbering is not None
    numbering = numbering or Numbering(mesh, partition, partition)
    holders = _Holders([local.new_nodes for local in numbering], mesh.node_count)
    Path(folder).mkdir(exist_ok=True)
    paths = [Path(folder) / f"part-{part}-of-{len(numbering)}.bin" for part in range(len(numbering))]
    with contextlib.ExitStack() as renames:
        for part, path in enumerate(paths):
            local = numbering[part]
            arrays = {"part": np.array([part, len(paths)])} | _piece(mesh, local) | _weights(mesh, local)
            arrays |= _lists("shared", holders.shared(part, local.new_nodes))
            if moved:
                arrays |= _moves("element", local.elements) | _moves("node", local.nodes)
            _write(renames.enter_context(replacing(path)), arrays)
    return paths


class _Holders:
    """The parts that hold each node."""

    def __init__(self, held: list[np.ndarray], node_count: int) -> None:
        nodes = np.concatenate(held)
        self._parts = np.repeat(np.arange(len(held)), list(map(len, held)))[np.argsort(nodes, kind="stable")]
        self._counts = np.bincount(nodes, minlength=node_count)
        self._starts = np.cumsum(self._counts) - self._counts

    def shared(self, part: int, nodes: np.ndarray) -> dict[int, np.ndarray]:
        """For each other part, the positions in `nodes` of those that it holds too."""
        local = np.flatnonzero(self._counts[nodes] > 1)
        counts = self._counts[nodes[local]]
        others, local = self._parts[ranges(self._starts[nodes[local]], counts)], np.repeat(local, counts)
        return {other: local[others == other] for other in np.unique(others).tolist() if other != part}


def _piece(whole: Mesh, local: PartNumbering) -> Arrays:
    piece = local.mesh
    assert piece.element_ids is not None and piece.node_ids is not None and piece.node_owners is not None
    shapes = list(dict.fromkeys(block.shape for block in piece.blocks))
    starts, nodes = piece.incidence()
    return {
        "points": np.zeros((piece.node_count, 0)) if piece.points is None else piece.points,
        "node_ids": piece.node_ids,
        "node_owners": piece.node_owners,
        "node_types": whole.node_labels.codes[local.new_nodes],
        "node_type_names": _names(whole.node_labels.names),
        "element_ids": piece.element_ids,
        "element_types": whole.element_labels.codes[local.new_elements],
        "element_type_names": _names(whole.element_labels.names),
        "element_shapes": np.repeat(
            np.array([shapes.index(block.shape) for block in piece.blocks], int), np.diff(piece.block_starts)
        ),
        "element_shape_names": _names(shapes),
        "element_starts": starts,
        "element_nodes": nodes,
    }


def _weights(whole: Mesh, local: PartNumbering) -> Arrays:
    """A column for each phase that has weights, where a blank name stands for all phases."""
    arrays = {}
    piece = local.mesh
    for item, owners in (
        ("element", [(block.weights, len(block)) for block in piece.blocks]),
        ("node", [(piece.node_weights, piece.node_count)]),
    ):
        given = [block.weights for block in whole.blocks] if item == "element" else [whole.node_weights]
        if phases := list(dict.fromkeys(phase for weights in given for phase in weight_columns(weights))):
            rows = [
                np.column_stack([weight_columns(own).get(phase, np.ones(count)) for phase in phases])
                for own, count in owners
            ]
            arrays[f"{item}_weights"] = np.vstack([np.zeros((0, len(phases))), *rows])
            arrays[f"{item}_weight_phases"] = _names(phases)
    if piece.neighbours is not None:
        arrays["neighbours"] = piece.neighbours
    return arrays


def _names(names: Iterable[str | int]) -> np.ndarray:
    encoded = [str(name).encode(errors="replace") for name in names]
    width = max(map(len, encoded), default=0)
    return np.frombuffer(b"".join(name.ljust(width) for name in encoded), np.uint8).reshape(len(encoded), width)


def _lists(name: str, by_part: Mapping[int, np.ndarray]) -> Arrays:
    parts = sorted(by_part)
    return {
        f"{name}_parts": np.array(parts, np.int64),
        f"{name}_starts": np.cumsum([0, *(len(by_part[part]) for part in parts)]),
        f"{name}_indices": np.concatenate([np.zeros(0, np.int64), *(by_part[part] for part in parts)]),
    }


def _moves(item: str, moves: Moves) -> Arrays:
    maps = {
        f"{item}_old_to_new": np.column_stack(moves.old_to_new),
        f"{item}_new_to_old": np.column_stack(moves.new_to_old),
    }
    return maps | _lists(f"{item}_send", moves.sends) | _lists(f"{item}_receive", moves.receives)


def _write(path: Path, arrays: Arrays) -> None:
    with path.open("wb") as file:
        file.write(struct.pack("<8sqq", MARK, VERSION, len(arrays)))
        for name, values in arrays.items():
            kind, dtype = _KINDS[values.dtype.kind]
            columns = values.shape[1] if values.ndim > 1 else 1
            file.write(struct.pack("<32s8sqq", name.encode().ljust(32), kind.ljust(8), len(values), columns))
            file.write(values.astype(dtype).tobytes())
