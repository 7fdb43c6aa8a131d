"""Decompose an OpenFOAM case: `python openfoam.py CASE PARTS [WEIGHTS]`, then `decomposePar`.

The mesh must be in ASCII. WEIGHTS is a text file with a row for each cell and a column for each phase.
"""

import re
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import drama_py as drama

HEADER = "FoamFile {{ version 2.0; format ascii; class {}; object {}; }}\n"


def read_labels(path: Path) -> np.ndarray:
    text = path.read_text(errors="replace")
    if re.search(r"format\s+binary", text):
        sys.exit(f"{path} is binary; set writeFormat to ascii and run foamFormatConvert")
    return np.array(re.search(r"^\d+\s*\(([\d\s]*)\)", text, re.MULTILINE)[1].split(), int)


def decompose(case: Path, parts: int, weights: np.ndarray | None) -> None:
    # Each inner face joins its owner cell to its neighbour cell. The boundary faces, which come last, have only owners.
    owner, neighbour = (read_labels(case / "constant/polyMesh" / name) for name in ("owner", "neighbour"))
    cells = max(owner.max(), neighbour.max()) + 1
    faces = sp.coo_array((np.ones(len(neighbour)), (owner[: len(neighbour)], neighbour)), shape=(cells, cells))
    ranks = drama.partition_graph(faces + faces.T, parts, weights=weights)

    listed = "\n".join(map(str, ranks))
    (case / "constant/cellRanks").write_text(HEADER.format("labelList", "cellRanks") + f"{cells}\n(\n{listed}\n)\n")
    (case / "system/decomposeParDict").write_text(
        HEADER.format("dictionary", "decomposeParDict")
        + f'numberOfSubdomains {parts};\nmethod manual;\nmanualCoeffs {{ dataFile "cellRanks"; }}\n'
    )


if __name__ == "__main__":
    decompose(Path(sys.argv[1]), int(sys.argv[2]), np.loadtxt(sys.argv[3]) if sys.argv[3:] else None)
