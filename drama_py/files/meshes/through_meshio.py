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
from drama_py.files.meshes.tags import FileIds, gmsh_ids, med_ids
from drama_py.mesh.cells import blocks_of, meshio_cells
from drama_py.mesh.ids import first_repeat
from drama_py.mesh.mesh import Mesh


def meshio_formats(name: str | None = None) -> list[str]:
    """The formats that meshio has for a file of this name, or all of them."""
    import meshio

    endings = meshio.extension_to_filetypes.items()
    return [
        format for ending, formats in endings if name is None or name.lower().endswith(ending) for format in formats
    ]


def read_with_meshio(path: Path, content: bytes, format: str) -> Contents:
    # Reading the ids first also checks every count that the file claims.
    ids = gmsh_ids(path, content) if format == "gmsh" else FileIds()
    with _as_plain_file(path, content) as plain:
        source, complaints = _parsed(path, plain, format)
        if format == "med":
            ids = med_ids(plain)
    try:
        cells, points = meshio_cells(source), np.asarray(source.points)
        if not len(points):
            raise ValueError("it holds no nodes")
        _check_ids("node", ids.nodes, len(points))
        _check_ids("element", ids.elements, sum(len(kind.positions) for kind in cells))
        mesh = Mesh(points, blocks_of(cells, len(points), ids.elements), node_ids=ids.nodes)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return Contents(mesh, notes=[f"meshio says: {complaint}" for complaint in complaints])


def _check_ids(item: str, ids: np.ndarray | None, count: int) -> None:
    if ids is not None and len(ids) != count:
        raise ValueError(f"it lists {len(ids)} {item}s, but meshio reads {count}")
    if ids is not None and (repeat := first_repeat(ids)):
        raise ValueError(f"{item} id {ids[repeat[0]]} is repeated")


@contextlib.contextmanager
def _as_plain_file(path: Path, content: bytes) -> Iterator[Path]:
    """meshio takes neither gzip nor byte-order marks, so such a file is handed over as a copy without them."""
    if path.is_file() and path.stat().st_size == len(content) and path.suffix != ".gz":
        yield path  # Some formats name other files beside them.
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / path.name.removesuffix(".gz")
        plain.write_bytes(content)
        yield plain


def _parsed(path: Path, plain: Path, format: str) -> tuple[Any, list[str]]:
    """The `meshio.Mesh`, and the warnings that meshio printed."""
    import meshio

    printed, complained = io.StringIO(), io.StringIO()
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(complained), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            source = meshio.read(plain, format)
    except ImportError as error:
        raise ValueError(f"{path}: reading the {format} format needs the package {error.name}") from None
    except (Exception, SystemExit) as error:  # meshio prints its own errors and exits, and lets all others through.
        cause = printed.getvalue() if isinstance(error, SystemExit) else f"{type(error).__name__}: {error}"
        cause = " ".join(cause.split())[:200]
        raise ValueError(
            f"{path} is damaged, cut short or not in the {format} format{f' ({cause})' * bool(cause)}"
        ) from None
    text = re.sub(r"\x1b\[[\d;]*m", "", complained.getvalue())
    return source, [" ".join(complaint.split()) for complaint in text.split("Warning:")[1:]]
