"""Debian's own programs, unchanged. `make test-clients` installs them, so a missing one is a failure."""

import re
import sys

import numpy as np
import pytest
from native.building import EXAMPLES, MPIS, PROGRAMS, build, config, run, run_on
from native.calling import cut_of, grid_graph, grid_quads, loads_of

OPEN_MPI = MPIS["openmpi"]


@pytest.fixture
def preloaded():
    return {"LD_PRELOAD": config("--metis")[0]}


def test_gpmetis(tmp_path, preloaded):
    graph, file = grid_graph(30, 25, 20), tmp_path / "box.graph"
    count = graph.shape[0]
    weights = np.column_stack([np.ones(count, int), np.arange(count) < count // 4, np.arange(count) % 30 < 9])
    rows = (
        " ".join(map(str, [*weights[v], *graph.indices[slice(*graph.indptr[v : v + 2])] + 1])) for v in range(count)
    )
    file.write_text(f"{count} {graph.nnz // 2} 010 3\n" + "\n".join(rows) + "\n")
    cuts = []
    for variables in ({}, preloaded):
        printed = run("gpmetis", "-ubvec=1.02 1.05 1.1", file, 16, **variables).stdout
        owners = np.loadtxt(f"{file}.part.16", int)
        cuts.append(cut_of(graph, owners))
        assert f"Edgecut: {cuts[-1]}," in printed
    assert cuts[1] < cuts[0] and (loads_of(owners, weights, [1 / 16] * 16).max(axis=0) <= [1.02, 1.05, 1.1]).all()


def test_ndmetis_still_reaches_the_real_library(tmp_path, preloaded):
    (tmp_path / "ring").write_text("40 40\n" + "".join(f"{(v + 1) % 40 + 1} {(v - 1) % 40 + 1}\n" for v in range(40)))
    run("ndmetis", tmp_path / "ring", **preloaded)
    assert sorted(np.loadtxt(tmp_path / "ring.iperm", int)) == list(range(40))


@pytest.mark.parametrize("kind", ["dual", "nodal"])
def test_mpmetis(kind, tmp_path, preloaded):
    quads, file = grid_quads(60, 70), tmp_path / "plate.mesh"
    np.savetxt(file, quads + 1, "%d", header=str(len(quads)), comments="")
    answers = []
    for variables in ({}, preloaded):
        run("mpmetis", f"-gtype={kind}", "-ncommon=2", file, 7, **variables)
        answers.append(np.loadtxt(f"{file}.{'e' if kind == 'dual' else 'n'}part.7", int))
    assert (answers[0] != answers[1]).any() and np.bincount(answers[1]).max() <= 1.03 * len(answers[1]) / 7


def test_a_program_built_against_the_real_header(tmp_path):
    libraries = [*config("--metis", "--metis-header", "/usr/include/metis.h"), "-lmetis"]
    printed = run(build("cc", PROGRAMS / "ring.c", tmp_path, "-DWITH_METIS", libraries=libraries)).stdout
    assert printed == "cut 2 from drama\nordered\n"


def test_gmsh(tmp_path, preloaded):
    (tmp_path / "box.geo").write_text(
        'SetFactory("OpenCASCADE");\nBox(1) = {0, 0, 0, 2, 1, 1};\nMesh.MeshSizeMax = 0.1;\n'
    )
    answers = []
    for variables in ({}, preloaded):
        run("gmsh", "-3", "-part", 5, "-format", "msh22", "box.geo", cwd=tmp_path, **variables)
        lines = (tmp_path / "box.msh").read_text().split("$Elements")[1].splitlines()
        answers.append(np.array([int(words[6]) for words in map(str.split, lines) if words[1:2] == ["4"]]) - 1)
    sizes = np.bincount(answers[1])
    assert (answers[0] != answers[1]).any() and len(sizes) == 5 and sizes.max() <= 1.03 * sizes.mean()


@pytest.mark.parametrize("ranks", [2, 3])
def test_petsc_distributes_and_redistributes_a_weighted_plex(ranks, tmp_path):
    flags = run("pkg-config", "--cflags", "--libs", "PETSc").stdout.split()
    program = build(OPEN_MPI.c, PROGRAMS.parents[1] / "clients/programs/plex.c", tmp_path, libraries=flags)
    options = f"-dll_append {config('--petsc')[0]} -petscpartitioner_type drama -petscpartitioner_drama_tolerance 0.01"
    printed = run_on(ranks, program, *options.split(), launcher=OPEN_MPI.launcher)
    imbalance, total = ({words[0]: float(words[i]) for words in map(str.split, printed.splitlines())} for i in (1, 2))
    assert imbalance["distributed"] <= 1.01 and imbalance["drifted"] > 1.1 and imbalance["redistributed"] <= 1.01
    assert total["serial"] == total["distributed"] and total["drifted"] == total["redistributed"]


HEATED_BLOCK = {
    "system/blockMeshDict": """vertices ((0 0 0) (2 0 0) (2 1 0) (0 1 0) (0 0 1) (2 0 1) (2 1 1) (0 1 1));
        blocks (hex (0 1 2 3 4 5 6 7) (20 10 10) simpleGrading (1 1 1));
        boundary (hot { type wall; faces ((0 4 7 3)); });  defaultPatch { name rest; type wall; }""",
    "system/controlDict": """startFrom startTime; startTime 0; stopAt endTime; endTime 1; deltaT 0.25;
        writeControl runTime; writeInterval 1; writePrecision 12;""",
    "system/fvSchemes": """ddtSchemes { default Euler; } gradSchemes { default Gauss linear; } divSchemes {}
        laplacianSchemes { default Gauss linear corrected; } interpolationSchemes {} snGradSchemes {}""",
    "system/fvSolution": "solvers { T { solver PCG; preconditioner DIC; tolerance 1e-13; relTol 0; } } SIMPLE {}",
    "constant/transportProperties": "DT 0.5;",
    "0/T": """dimensions [0 0 0 1 0 0 0]; internalField uniform 0;
        boundaryField { hot { type fixedValue; value uniform 1; } rest { type zeroGradient; } }""",
}


def test_openfoam_gets_the_same_answer_on_our_decomposition(tmp_path):
    def temperatures():
        return np.array(
            re.search(r"\(([^)]*)\)", (tmp_path / "1/T").read_text().split("internalField")[1])[1].split(), float
        )

    for name, text in HEATED_BLOCK.items():
        kind = "volScalarField" if name == "0/T" else "dictionary"
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"FoamFile {{ version 2.0; format ascii; class {kind}; object o; }}\n{text}\n")
    foam = {"cwd": tmp_path, "WM_PROJECT_DIR": "/usr/share/openfoam"}
    run("blockMesh", **foam), run("laplacianFoam", **foam)
    serial = temperatures()
    (tmp_path / "1").rename(tmp_path / "serial")

    weights = np.where(np.arange(2000) % 20 < 4, 10, 1)
    np.savetxt(tmp_path / "weights", weights)
    run(sys.executable, EXAMPLES / "openfoam.py", tmp_path, 3, tmp_path / "weights")
    run("decomposePar", **foam)
    for rank in range(3):
        listed = (tmp_path / f"processor{rank}/constant/polyMesh/cellProcAddressing").read_text()
        assert weights[np.array(re.search(r"\(([\d\s]+)\)", listed)[1].split(), int)].sum() <= 1.03 * weights.sum() / 3
    run_on(3, "laplacianFoam", "-parallel", launcher=OPEN_MPI.launcher, **foam)
    run("reconstructPar", **foam)
    assert serial.max() > 0.5 and np.allclose(temperatures(), serial, atol=1e-9)
