"""Partition vectors: one part number to a line, as `gpmetis` and `mpmetis` write them."""

import contextlib
import os
from pathlib import Path

import numpy as np

from costmodel.textfile import PathLike, read_bytes, replacing
from drama_py.files import limits
from drama_py.files.text.lines import Source
from drama_py.mesh.checks import integers
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition

_LINES_AT_ONCE = 1 << 16


def read_owners(path: PathLike, count: int | None = None) -> np.ndarray:
    """The numbers of a partition vector, of which there must be `count` if that is given."""
    source = Source(Path(path), read_bytes(path), "#")
    lines = source.lines(comments="%#").filled()
    owners, counts = lines.words()
    if len(lines) > 1:  # Two columns would be ids beside owners, or a number with a decimal comma.
        lines.require(counts <= 1, "expected one part number on the line")
    fine = (owners >= 0) & (owners < limits.UNSTORED_ITEMS)
    lines[np.repeat(np.arange(len(lines)), counts)].require(
        fine, f"a part's number must be from 0 to {limits.UNSTORED_ITEMS - 1}"
    )
    if count is not None and len(owners) < count:
        raise source.cut_short(f"it has {len(owners)} owners where {count} are needed")
    if count is not None and len(owners) > count:
        raise lines.error(min(count, len(lines) - 1), f"it has {len(owners)} owners where {count} are needed")
    return owners.astype(np.int32)


def _write_lines(path: Path, owners: np.ndarray) -> None:
    with path.open("w", newline="\n") as file:
        for start in range(0, len(owners), _LINES_AT_ONCE):
            file.write("\n".join(map(str, owners[start : start + _LINES_AT_ONCE].tolist())) + "\n")


def write_owners(path: PathLike, owners: np.ndarray) -> None:
    """Write a partition vector."""
    checked = integers(owners, "owners", 0)
    if checked.ndim != 1:
        raise ValueError(f"owners has shape {checked.shape}; it must be a vector")
    with replacing(path) as temporary:
        _write_lines(temporary, checked)


def _id_order(ids: np.ndarray | None) -> np.ndarray | slice:
    """A mesh sorts its elements into blocks. The order of their ids is one that other programs can know."""
    return slice(None) if ids is None else np.argsort(ids, kind="stable")


def write_mesh_owners(stem: PathLike, mesh: Mesh, partition: Partition) -> list[Path]:
    """Write STEM.epart.N and, if the nodes have owners, STEM.npart.N."""
    partition.check_fits(mesh)
    written = []
    with contextlib.ExitStack() as renames:
        for name, owners, ids in (
            ("epart", partition.elements, mesh.element_ids),
            ("npart", partition.nodes, mesh.node_ids),
        ):
            if owners is not None:
                written.append(Path(f"{os.fspath(stem)}.{name}.{partition.parts}"))
                _write_lines(renames.enter_context(replacing(written[-1])), owners[_id_order(ids)])
    return written


def read_mesh_owners(path: PathLike, count: int, ids: np.ndarray | None) -> np.ndarray:
    """The owners in an .epart or .npart file, in the mesh's order."""
    listed = read_owners(path, count)
    owners = np.empty_like(listed)
    owners[_id_order(ids)] = listed
    return owners
