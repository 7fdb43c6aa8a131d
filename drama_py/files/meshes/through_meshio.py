"""The formats that meshio reads. This is the only module that imports it."""

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from drama_py.files.contents import Contents
from drama_py.mesh.cells import blocks_of, meshio_cells
from drama_py.mesh.ids import first_repeat
from drama_py.mesh.mesh import Mesh

# Readers that wait for ever at the end of a file that is cut short, and the mode in which each opens it.
_ENDLESS = {"ansys": "rb", "mdpa": "rb", "ply": "rb", "off": "r", "tecplot": "r"}
_READS_PAST_THE_END = 100
# Readers that take fewer cells than the header claims without a word.
_CELL_CLAIMS = {"vtk": rb"\nCELL_TYPES +(\d+)", "ply": rb"\nelement face +(\d+)"}
_SIGNS_OF_TRUNCATION = re.compile("not closed|End-of-file", re.IGNORECASE)


def meshio_formats(name: str | None = None) -> list[str]:
    """The formats that meshio has for a file of this name, or all of them."""
    import meshio

    endings = meshio.extension_to_filetypes.items()
    return [
        format for ending, formats in endings if name is None or name.lower().endswith(ending) for format in formats
    ]


def read_with_meshio(path: Path, content: bytes, format: str) -> Contents:
    with _as_plain_file(path, content) as plain:
        source, complaints = _parsed(path, plain, format)
        node_ids, element_ids = _med_ids(plain) if format == "med" else (None, None)
    try:
        cells, points = meshio_cells(source), np.asarray(source.points)
        count = sum(len(kind.positions) for kind in cells)
        claim = re.search(_CELL_CLAIMS[format], content) if format in _CELL_CLAIMS else None
        if claim and count < int(claim[1]):
            if not complaints:
                raise ValueError(f"the file is cut short: it claims {int(claim[1])} cells, but holds {count}")
            complaints.append(f"{int(claim[1]) - count} cells are skipped")
        if not count or any(map(_SIGNS_OF_TRUNCATION.search, complaints)):
            raise ValueError(f"the file may be cut short: {complaints[0] if complaints else 'it holds no elements'}")
        if element_ids is not None and len(element_ids) != count:
            raise ValueError(f"it numbers {len(element_ids)} elements, but holds {count}")
        mesh = Mesh(points, blocks_of(cells, len(points), element_ids), node_ids=node_ids)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return Contents(mesh, notes=[f"meshio says: {complaint}" for complaint in complaints])


def _med_ids(path: Path) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The numbers of the nodes and elements, which meshio drops. They are optional, and need not be unique."""
    import h5py

    def numbers(groups: list[Any]) -> np.ndarray | None:
        if not groups or not all("NUM" in group for group in groups):
            return None
        ids = np.concatenate([group["NUM"][()] for group in groups]).astype(np.int64)
        return None if first_repeat(ids) else ids

    with h5py.File(path, "r") as file:
        mesh = next(iter(file["ENS_MAA"].values()))
        mesh = mesh if "NOE" in mesh else next(iter(mesh.values()))
        return numbers([mesh["NOE"]]), numbers(list(mesh.get("MAI", {}).values()))


@contextlib.contextmanager
def _as_plain_file(path: Path, content: bytes) -> Iterator[Path]:
    """meshio takes neither gzip nor the marks that editors leave, so such a file is handed over as a clean copy."""
    if b"\0" not in content and (content.endswith(b"\x1a") or (b"\r" in content and b"\n" not in content)):
        content = content.rstrip(b"\x1a").replace(b"\r\n", b"\n").replace(b"\r", b"\n") + b"\n"
    if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content:
        yield path  # Some formats name other files beside them.
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / path.name.removesuffix(".gz")
        plain.write_bytes(content)
        yield plain


class _Finite(io.FileIO):
    """A file that refuses to be read at its end again and again."""

    empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        size = super().readinto(buffer)
        self.empty_reads += not size
        if self.empty_reads > _READS_PAST_THE_END:
            raise EOFError("it ends too soon")
        return size


@contextlib.contextmanager
def _guarded(plain: Path, format: str) -> Iterator[Any]:
    """What to hand to meshio so that it cannot hang."""
    if format == "tetgen":  # It takes only names, and seeks the header in each of its two files for ever.
        for ending in (".node", ".ele"):
            if not re.search(rb"^\s*[^#\s]", plain.with_suffix(ending).read_bytes(), re.MULTILINE):
                raise EOFError(f"its {ending} file has no header")
    if format not in _ENDLESS:
        yield plain
        return
    with io.BufferedReader(_Finite(plain)) as file:
        yield file if _ENDLESS[format] == "rb" else io.TextIOWrapper(file, "utf-8", "replace")


def _parsed(path: Path, plain: Path, format: str) -> tuple[Any, list[str]]:
    """The `meshio.Mesh`, and the warnings that meshio printed."""
    import meshio

    printed, complained = io.StringIO(), io.StringIO()
    try:
        with (
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(complained),
            warnings.catch_warnings(action="ignore"),
            _guarded(plain, format) as file,
        ):
            source = meshio.read(file, format)
    except ImportError as error:
        raise ValueError(f"{path}: reading the {format} format needs the package {error.name}") from None
    except (Exception, SystemExit) as error:  # meshio prints its own errors and exits, and lets all others through.
        cause = printed.getvalue() if isinstance(error, SystemExit) else f"{type(error).__name__}: {error}"
        cause = f" ({' '.join(cause.split())[:200]})" if cause.strip() else ""
        raise ValueError(f"{path} is damaged, cut short or not in the {format} format{cause}") from None
    text = re.sub(r"\x1b\[[\d;]*m", "", complained.getvalue())
    return source, [" ".join(complaint.split()) for complaint in text.split("Warning:")[1:]]
