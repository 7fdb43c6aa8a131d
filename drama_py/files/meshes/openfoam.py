"""OpenFOAM's polyMesh, as text or binary. An element's id is its cell's number."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from drama_py.compiled.rows import ranges
from drama_py.files import limits
from drama_py.files.contents import Contents
from drama_py.files.meshes.face_cells import Faces, cells_of, neighbours_of
from drama_py.files.meshes.orientation import turn_solids
from drama_py.files.meshes.periodic import with_periodic_faces
from drama_py.files.meshes.records import binary_values, naming, numbers_in, record_heads
from drama_py.files.text.lines import decoded, quoted
from drama_py.mesh.cells import blocks_of
from drama_py.mesh.mesh import Mesh
from drama_text.textfile import PACKED_ENDINGS, read_bytes

_COMMENT = re.compile(rb"//[^\r\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_LIST = re.compile(rb"(?:\s|//[^\r\n]*+)*+(\d{1,15})\s*([({])?")
_PATCH = re.compile(rb'(?<![^\s{}()";])([^\s{}()";]++)"?\s*+\{([^{}]*+)')
_ENTRY = re.compile(rb'\b(type|nFaces|startFace|neighbourPatch)\s+"?([^\s;"]{1,200})')
_FIELD = re.compile(rb"\b(?:internalField|value)\s+(?:uniform\s([^;]*);|nonuniform\s+List<(\w+)>)")
_COMPONENTS = {b"scalar": 1, b"sphericalTensor": 1, b"vector": 3, b"symmTensor": 6, b"tensor": 9}
_WITHOUT_BRACKETS = bytes.maketrans(b"()", b"  ")


def mesh_folder(path: Path) -> Path | None:
    """The polyMesh of a case, of its `constant`, or beside a .foam file or one of its own files."""
    near = [path, path / "polyMesh", path / "constant/polyMesh"]
    near += [path.parent / "constant/polyMesh"] * (path.suffix.lower() in (".foam", ".openfoam"))
    near += [path.parent] * (path.name.partition(".")[0] in ("points", "faces", "owner", "neighbour", "boundary"))
    return next(
        (
            folder
            for folder in near
            if packed_or_plain(folder, "faces").is_file() and packed_or_plain(folder, "owner").is_file()
        ),
        None,
    )


def packed_or_plain(folder: Path, name: str) -> Path:
    return next(filter(Path.is_file, (folder / (name + ending) for ending in PACKED_ENDINGS)), folder / name)


def read_openfoam(path: Path) -> Contents:
    folder = mesh_folder(path)
    if folder is None:
        raise ValueError(f"{path} has no constant/polyMesh with faces and owners; run the OpenFOAM case's mesher first")
    points = Lists(packed_or_plain(folder, "points")).next(3, real=True).reshape(-1, 3)
    owners, others = (Lists(packed_or_plain(folder, name)).next() for name in ("owner", "neighbour"))
    lengths, nodes = Lists(packed_or_plain(folder, "faces")).faces()
    with naming(folder):
        if len(owners) != len(lengths):
            raise ValueError(f"it has {len(lengths)} faces, but {len(owners)} owners")
        sides = np.vstack([np.column_stack([np.arange(len(cells)), cells]) for cells in (owners, others)])
        faces = Faces(lengths, nodes, sides[sides[:, 1] != -1])
        cells = cells_of(faces, points)
        mesh = Mesh(points, blocks_of(cells, len(points), faces=False), neighbours=neighbours_of(cells, faces))
        turn_solids(mesh)
    boundary = packed_or_plain(folder, "boundary")
    patches = Lists(boundary).patches() if boundary.is_file() else {}
    unmatched = any(re.match(rb"cyclic\w*AC?MI|nonConformalCyclic", own.get(b"type", b"")) for own in patches.values())
    contents = Contents(mesh, notes=["its cyclic patches whose faces do not match are not joined"] * unmatched)
    with naming(boundary):
        pairs = list(_cyclic_faces(patches, len(lengths)))
        return with_periodic_faces(contents, faces, np.vstack(pairs)) if pairs else contents


def _cyclic_faces(patches: dict[bytes, dict[bytes, bytes]], count: int) -> Iterator[np.ndarray]:
    """A cyclic patch lists its faces in the order of its neighbour's. Before version 2, one patch held both halves."""

    def faces_of(name: bytes) -> np.ndarray:
        start, length = (patches.get(name, {}).get(key, b"") for key in (b"startFace", b"nFaces"))
        if not (start.isdigit() and length.isdigit() and int(start) + int(length) <= count):
            raise ValueError(
                f"the cyclic patch {quoted(decoded(name))} is missing, or has no valid startFace and nFaces"
            )
        return int(start) + np.arange(int(length))

    for name, patch in patches.items():
        if patch.get(b"type") in (b"cyclic", b"cyclicSlip"):
            other = patch.get(b"neighbourPatch")
            halves = [faces_of(name), faces_of(other)] if other else np.array_split(faces_of(name), 2)
            if len(halves[0]) != len(halves[1]):
                raise ValueError(f"the two sides of the cyclic patch {quoted(decoded(name))} differ in their faces")
            if not other or name < other:
                yield np.column_stack(halves)


class Lists:
    """The lists in one file, taken in turn."""

    def __init__(self, path: Path) -> None:
        self._path, self._content = path, read_bytes(path)
        header = re.search(rb"FoamFile\s*\{([^}]*)\}", self._content[:100_000])
        if header is None:
            raise ValueError(f"{path} lacks its FoamFile header")
        self._header, self._binary = header[1], re.search(rb"format\s+binary", header[1]) is not None
        self._content = self._content[header.end() :]
        self._content = self._content if self._binary else _COMMENT.sub(b"", self._content).rstrip(b"\x1a")

    def _opening(self) -> tuple[int, bytes | None]:
        opening = _LIST.match(self._content)
        if opening is None:
            raise ValueError("it is cut short, or holds no list")
        self._content = self._content[opening.end() :]
        return int(opening[1]), opening[2]

    def _dtype(self, real: bool) -> np.dtype:
        bits = re.search(rb"scalar=(32|64)" if real else rb"label=(32|64)", self._header)
        size = int(bits[1]) // 8 if bits else 8 if real else 4
        return np.dtype(f"{'>' if b'MSB' in self._header else '<'}{'f' if real else 'i'}{size}")

    def next(self, width: int = 1, real: bool = False) -> np.ndarray:
        """A list with `width` numbers to an entry."""
        with naming(self._path):
            count, bracket = self._opening()
            if self._binary and bracket != b"{":
                values = binary_values(self._content, 0, self._dtype(real).str, count * width)
                self._content = self._content[values.size * self._dtype(real).itemsize + 1 :]
                return values
            end = (
                self._content.find(b"}")
                if bracket == b"{"
                else (self._content.rfind if real else self._content.find)(b")")
            )
            values = numbers_in(self._content[: max(end, 0)].translate(_WITHOUT_BRACKETS), real)
            self._content = self._content[end + 1 :]
            if bracket == b"{" and len(values) == width and count <= limits.UNSTORED_ITEMS:  # All are alike.
                return np.tile(values, count)
            if len(values) != count * width:
                raise ValueError(f"it claims {count} entries, but holds {len(values) // width}")
            return values

    def patches(self) -> dict[bytes, dict[bytes, bytes]]:
        """Those entries of each patch that say how it is joined. They are text in a binary case too."""
        with naming(self._path):
            count, _ = self._opening()
            listed = _PATCH.findall(_COMMENT.sub(b"", self._content))
            if len(listed) < count:
                raise ValueError(f"it claims {count} patches, but holds {len(listed)}")
            return {name: dict(_ENTRY.findall(body)) for name, body in listed}

    def faces(self) -> tuple[np.ndarray, np.ndarray]:
        if b"Compact" in self._header:
            return np.diff(self.next()), self.next()
        with naming(self._path):
            count, _ = self._opening()
            values = numbers_in(self._content.translate(_WITHOUT_BRACKETS))
            heads = record_heads(values, count, lambda length: length)
            return values[heads], values[ranges(heads + 1, values[heads])]

    def cell_values(self) -> np.ndarray:
        """A field's internal values: a row for each cell, or one row for all."""
        found = _FIELD.search(self._content)
        with naming(self._path):
            if found is None or (found[2] and found[2] not in _COMPONENTS):
                raise ValueError("it is cut short, or holds no field of numbers")
            if not found[2]:
                return numbers_in(found[1].translate(_WITHOUT_BRACKETS), real=True)[np.newaxis]
            self._content = self._content[found.end() :]
            if not self._binary:
                self._content = self._content.partition(b";")[0]
        return self.next(_COMPONENTS[found[2]], real=True).reshape(-1, _COMPONENTS[found[2]])

    def particle_cells(self) -> np.ndarray:
        """The cell of each particle of a cloud. It follows three coordinates, or four barycentric ones."""
        with naming(self._path):
            count, _ = self._opening()
            if not count:
                return np.zeros(0, np.int64)
            if not self._binary:
                cells = re.findall(rb"\)\s*(-?\d+)", self._content)
                if len(cells) != count or not self._content.rstrip().endswith(b")"):
                    raise ValueError(f"it claims {count} particles, but is cut short")
                return np.array(list(map(int, cells)))
            scalar, label = self._dtype(True).itemsize, self._dtype(False).itemsize
            first = self._content.find(b"(") + 1
            # Each record stands in brackets on a line. Releases differ in what follows the cell.
            for reals, tail in ((3, label), (3, 2 * label + scalar), (4, 3 * label), (4, 4 * label + scalar)):
                size = reals * scalar + tail
                records = self._content[first : first + count * (size + 3)]
                if len(records) == count * (size + 3) and records[size :: size + 3] == b")" * count:
                    return np.ndarray(count, self._dtype(False), records, reals * scalar, (size + 3,)).astype(np.int64)
            raise ValueError(f"it claims {count} particles, but is cut short")
