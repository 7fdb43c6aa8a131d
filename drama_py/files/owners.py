"""Partition vectors: one part number to a line, as `gpmetis` and `mpmetis` write them."""

import contextlib
import os
from pathlib import Path

import numpy as np

from drama_py.files import limits
from drama_py.files.text.lines import Source
from drama_py.mesh.checks import integers
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition
from drama_text.textfile import PathLike, read_bytes, replacing

_UNUSED = -2  # what mpmetis gives a node that no element has
_LINES_AT_ONCE = 1 << 16


def read_owners(path: PathLike, count: int | None = None) -> np.ndarray:
    """The numbers of a partition vector, of which there must be `count` if that is given.

    Raises:
        ValueError: if the file holds anything but part numbers, or another number of them than `count`.
        OSError: if the file cannot be opened.
    """
    return _read(path, [] if count is None else [count], 0)


def _read(path: PathLike, allowed: list[int], lowest: int) -> np.ndarray:
    """`allowed` has the lengths that the vector may have."""
    source = Source(Path(path), read_bytes(path), "#")
    lines = source.lines(comments="%#").filled()
    owners, counts = lines.words()
    if len(lines) > 1:  # Two columns would be ids beside owners, or a number with a decimal comma.
        lines.require(counts <= 1, "expected one part number on the line")
    fine = ((owners >= 0) | (owners == lowest)) & (owners < limits.UNSTORED_ITEMS)
    lines[np.repeat(np.arange(len(lines)), counts)].require(
        fine, f"a part's number must be from 0 to {limits.UNSTORED_ITEMS - 1}"
    )
    count = allowed[0] if allowed and len(owners) not in allowed else len(owners)
    if len(owners) < count:
        raise source.cut_short(f"it has {len(owners)} owners where {count} are needed")
    if len(owners) > count:
        raise lines.error(min(count, len(lines) - 1), f"it has {len(owners)} owners where {count} are needed")
    return owners.astype(np.int32)


def _write_lines(path: Path, owners: np.ndarray) -> None:
    with path.open("w", newline="\n") as file:
        for start in range(0, len(owners), _LINES_AT_ONCE):
            file.write("\n".join(map(str, owners[start : start + _LINES_AT_ONCE].tolist())) + "\n")


def write_owners(path: PathLike, owners: np.ndarray) -> None:
    """Write a partition vector.

    Raises:
        ValueError: if `owners` is not a vector of part numbers.
        OSError: if the file cannot be written. An older file of that name is then left as it was.
    """
    checked = integers(owners, "owners", 0)
    if checked.ndim != 1:
        raise ValueError(f"owners has shape {checked.shape}; it must be a vector")
    with replacing(path) as temporary:
        _write_lines(temporary, checked)


def _id_order(ids: np.ndarray | None) -> np.ndarray | slice:
    """A mesh sorts its elements into blocks. The order of their ids is one that other programs can know."""
    return slice(None) if ids is None else np.argsort(ids, kind="stable")


def write_mesh_owners(stem: PathLike, mesh: Mesh, partition: Partition, added: int = 0) -> list[Path]:
    """Write STEM.epart.N and, if the nodes have owners, STEM.npart.N.

    The last `added` elements are left out, so that there is a line for each element of the solver's own file.
    """
    partition.check_fits(mesh)
    written, own = [], mesh.element_count - added
    with contextlib.ExitStack() as renames:
        for name, owners, ids in (
            ("epart", partition.elements[:own], _first(mesh.element_ids, own)),
            ("npart", partition.nodes, mesh.node_ids),
        ):
            if owners is not None:
                written.append(Path(f"{os.fspath(stem)}.{name}.{partition.parts}"))
                _write_lines(renames.enter_context(replacing(written[-1])), owners[_id_order(ids)])
    return written


def _first(ids: np.ndarray | None, count: int) -> np.ndarray | None:
    return None if ids is None else ids[:count]


def _in_mesh_order(listed: np.ndarray, ids: np.ndarray | None) -> np.ndarray:
    owners = np.empty_like(listed)
    owners[_id_order(_first(ids, len(listed)))] = listed
    return owners


def read_element_owners(path: PathLike, mesh: Mesh, added: int = 0) -> np.ndarray:
    """The owners in an .epart file. If it leaves the last `added` elements out, each goes with its first node."""
    owners = _in_mesh_order(_read(path, [mesh.element_count - added, mesh.element_count], 0), mesh.element_ids)
    if len(owners) == mesh.element_count:
        return owners
    (starts, nodes), users = mesh.incidence(), np.zeros(mesh.node_count, np.int32)
    users[nodes[: starts[len(owners)]]] = np.repeat(owners, np.diff(starts[: len(owners) + 1]))
    return np.append(owners, users[nodes[starts[len(owners) : -1]]])


def read_node_owners(path: PathLike, mesh: Mesh) -> np.ndarray:
    """The owners in an .npart file. A node that no element has may lack one, and then goes to part 0."""
    owners = _in_mesh_order(_read(path, [mesh.node_count], _UNUSED), mesh.node_ids)
    for node in np.intersect1d(np.flatnonzero(owners < 0), mesh.incidence()[1] if (owners < 0).any() else [])[:1]:
        raise ValueError(
            f"{path}: node {node if mesh.node_ids is None else mesh.node_ids[node]} is in use, but has no owner"
        )
    return owners.clip(0)
