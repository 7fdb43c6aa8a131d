"""Tell a file's format from its name and its first lines."""

import re
from pathlib import Path

from drama_py.files.meshes.through_meshio import meshio_formats

_ENDINGS = {
    ending: format
    for format, endings in {
        "lsdyna": ".k .key .dyn .dyna .kw",
        "radioss": ".rad",
        "abaqus": ".inp",
        "nastran": ".bdf .nas .fem .blk .bulk .pch",
        "exodus": ".e .ex2 .exo .exii .g .gen",
        "su2": ".su2",
        "vtu": ".vtu",
        "vtk": ".vtk",
        "med": ".med .rmed",
        "metis-graph": ".graph .mgraph .chaco",
        "matrix-market": ".mtx .mm",
    }.items()
    for ending in endings.split()
}

# What only one format has. These overrule the name.
_SIGNATURES = {
    "lsdyna": rb"(?:\s*+\$.*\n)*+\s*\*KEYWORD",
    "radioss": rb"\s*#RADIOSS STARTER",
    "gmsh": rb"\s*\$(?:MeshFormat|Comments)\s*\n",
    "matrix-market": rb"\s*%%MatrixMarket",
    "vtk": rb"# vtk DataFile",
    "vtu": rb"\s*(?:<\?xml[^>]*>\s*)?<VTKFile[^>]*\"UnstructuredGrid\"",
}
# Lines that betray a format where the name says nothing, as with .dat, .inc or .txt.
_TELLTALES = {
    "abaqus": rb"\*(?:HEADING|(?:ELEMENT|NODE|PART|INCLUDE) *,)",
    "lsdyna": rb"\*(?:NODE|ELEMENT_|INCLUDE)",
    "radioss": rb"/(?:BEGIN|NODE)\b",
    "nastran": rb"(?:BEGIN +BULK|CEND\b|GRID\*?[ ,\t]+\d)",
    "su2": rb"NDIME *=",
    "medit": rb"MeshVersionFormatted",
}
_SEARCHED_BYTES = 1 << 22


def is_vector_name(path: Path) -> bool:
    return re.search(r"\.[en]?part\.\d+(\.gz)?$", path.name) is not None


def detect(path: Path, content: bytes) -> str:
    name, opening = path.name.lower().removesuffix(".gz"), content[:_SEARCHED_BYTES].replace(b"\r", b"\n")
    ending = Path(name).suffix
    for format, pattern in _SIGNATURES.items():
        if re.match(pattern, opening[:20_000], re.IGNORECASE):
            return format
    if ending in _ENDINGS:
        return _ENDINGS[ending]
    if is_vector_name(path):
        return "owners"
    if b"\0" not in opening[:1000]:
        for format, pattern in _TELLTALES.items():
            if re.search(rb"^[ \t]*" + pattern, opening, re.IGNORECASE | re.MULTILINE):
                return format
    header = re.search(rb"^[ \t]*([^%#\s].*)", opening, re.MULTILINE)
    numbers = len(header[1].split()) if header and re.fullmatch(rb"[\d \t]+", header[1]) else 0
    if numbers and ending in (".mesh", ".msh"):
        return "metis-mesh"
    if ending != ".dat" and (known := meshio_formats(name)):
        return known[0]
    if numbers:
        return "metis-mesh" if numbers == 1 else "metis-graph"
    if ending == ".dat" and re.search(rb"^\s*(?:ZONE|VARIABLES)", opening, re.IGNORECASE | re.MULTILINE):
        return "tecplot"
    raise ValueError(f"{path} is in no format that can be told from its name or its first lines; name the format")
