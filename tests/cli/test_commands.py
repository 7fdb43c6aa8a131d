import io
import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from files.models import plate, written
from files.samples import sample
from mpi.harness import PERMISSIVE, launch

import drama_py as drama
from drama_py.cli import console, main
from drama_py.files import read_graph, read_owners, read_partitioned, write_parts, write_vtu

COSTS = (
    "version = 1",
    *("[[phases]]", 'name = "fe"', "element_ops = { steel = 1000, foam = 1000 }", "element_node.steel.node = 8"),
    *("[[phases]]", 'name = "crush"', "element_ops.foam = 5000"),
)


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_vtu("plate.vtu", plate(20))
    written(tmp_path, "costs.toml", *COSTS)
    ring = [f"1 {2 * (at < 20)} {(at - 1) % 40 + 1} {(at + 1) % 40 + 1}" for at in range(40)]
    written(tmp_path, "ring.graph", "40 40 10 2", *ring)


@pytest.fixture
def run(capsys):
    def run(line, code=0):
        assert main(line.split()) == code
        out, err = capsys.readouterr()
        return err if code else json.loads(out) if "--json" in line else out

    return run


def test_partition_evaluate_and_rebalance_agree_with_the_library(run):
    made = run("partition plate.vtu --parts 4 --seed 3 -o out.vtu --vectors out --json")
    mesh, owners = read_partitioned("out.vtu")
    assert (owners.elements == drama.partition(plate(20), None, 4, seed=3).elements).all()
    assert made["balanced"] and made["cost"] == drama.evaluate(mesh, None, owners).cost
    assert made["written"] == ["out.vtu", "out.epart.4", "out.npart.4"]
    assert run("evaluate plate.vtu --owners out.epart.4 --node-owners out.npart.4 --json")["cost"] == made["cost"]
    result = run("rebalance out.vtu --costs costs.toml --steps 500 -o new.vtu --split parts --json")
    expected = drama.rebalance(mesh, drama.CostModel.load("costs.toml"), owners, steps=500)
    assert result["before"]["imbalance"]["crush"] > 1.2 and result["balanced"]
    assert (result["after"]["cost"], result["moved"]) == (expected.after.cost, expected.moved)
    assert run("evaluate new.vtu --costs costs.toml").strip() == str(expected.after)
    assert len(list(Path("parts").iterdir())) == 4


def test_graphs(run):
    made = run("partition ring.graph --parts 2 --vectors ring.graph --json")
    owners = read_owners("ring.graph.part.2")
    assert made["cut"] == (owners != np.roll(owners, 1)).sum()
    assert made["imbalance"] == {"weight 1": 1, "weight 2": 1}
    written(Path(), "halves.part.2", *["0"] * 20, *["1"] * 20)
    assert run("evaluate ring.graph --owners halves.part.2 --json")["imbalance"]["weight 2"] == 2
    result = run("rebalance ring.graph --owners halves.part.2 -o new.txt --json")
    assert result["balanced"] and result["moved"] == (read_owners("new.txt") != np.arange(40) // 20).mean()
    assert run("info ring.graph --json")["edges"] == read_graph("ring.graph").adjacency.nnz // 2 == 40
    assert run("info halves.part.2 --json")["sizes"] == [20, 20]


def test_info_lists_types_and_writes_costs_that_work(run):
    names = ["[bold]\x1b[2J", 'a "b".c']
    write_vtu("odd.vtu", drama.Mesh(None, [drama.Elements("line", [[0, 1], [1, 2]], names)]))
    text = run("info odd.vtu --write-costs odd.toml")
    assert "[bold]\\x1b[2J" in text and "\x1b" not in text
    assert [(row["type"], row["count"]) for row in run("info odd.vtu --json")["types"]] == [(name, 1) for name in names]
    assert run("partition odd.vtu --parts 2 --costs odd.toml --json")["imbalance"] == {"compute": 1}


def test_an_unreachable_tolerance_is_a_warning(capsys):
    assert main(["partition", "plate.vtu", "--parts", "300", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["balanced"] is False and "drama: warning: phase 'compute'" in err


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("partition absent.k --parts 2", 1, "absent.k: No such file"),
        ("partition plate.vtu", 2, "--parts"),
        ("partition plate.vtu --parts many", 2, "--parts"),
        ("partition plate.vtu --parts 0", 1, "parts is 0"),
        ("partition plate.vtu --parts 2 --effort strng", 1, "did you mean 'strong'"),
        ("partition plate.vtu --parts 2 -o nowhere/a.vtu", 1, "there is no folder nowhere"),
        ("partition plate.vtu --parts 2 -o costs.toml", 1, "must end in .vtu"),
        ("partition plate.vtu --parts 2 -o plate.vtu", 1, "is an input"),
        ("partition plate.vtu --parts 2 --costs ring.graph", 1, "not valid TOML"),
        ("partition ring.graph --parts 2 --costs costs.toml", 1, "--costs is for meshes"),
        ("rebalance plate.vtu", 1, "holds no partition"),
        ("evaluate ring.graph", 1, "--owners"),
        ("evaluate plate.vtu --owners ring.graph", 1, "ring.graph, line 1"),
        ("info plate.vtu --write-costs plate.vtu", 1, "is an input"),
        ("partition plate.vtu --parts 16000000", 1, "parts for 400 elements are more than the limit"),
        ("partition plate.vtu --parts 2 --phase-tolerance 0.3", 2, "is not like contact=0.3"),
        ("partition plate.vtu --parts 2 --phase-tolerance comptue=0.3", 1, "did you mean 'compute'"),
        ("partition plate.vtu --parts 2 --forecast ring.graph", 1, "--forecast is for meshes"),
        ("info .", 1, "Is a directory"),
    ],
)
def test_a_fault_is_one_line(run, line, code, message):
    printed = [line for line in run(line, code).splitlines() if not line.endswith(" s)") and "compiling" not in line]
    assert len(printed) == 1 and printed[0].startswith("drama: error: ") and message in printed[0]


def test_long_work_shows_progress(monkeypatch):
    class Log(io.StringIO):
        def flush(self):
            heard.set()

    heard, log = threading.Event(), Log()
    monkeypatch.setattr(console, "LOG_PAUSES", (0, 600))
    monkeypatch.setattr(sys, "stderr", log)
    with console.progress("working"):
        assert heard.wait(60)
    assert log.getvalue().startswith("drama: working (")


def test_the_demo_balances_itself_and_keeps_both_phases_balanced(run, monkeypatch):
    for name, value in PERMISSIVE.items():
        monkeypatch.setenv(name, value)
    shown = run("demo --parts 4 --steps 300 --json")
    assert shown["forecasts"]["none"]["ideal"] < min(shown["balancer"], shown["dealt"])
    assert max(shown["balancer"], shown["dealt"]) < 0.85 * shown["static"]
    assert max(max(state["after"]["imbalance"].values()) for state in shown["states"]) <= 1.03
    assert shown["static"] > shown["rebalanced"]
    assert (
        max(shown["forecasts"][kind]["seconds"] for kind in ("told", "learnt")) < shown["forecasts"]["none"]["seconds"]
    )


def test_the_demo_goes_on_without_mpi(monkeypatch, capsys):
    monkeypatch.setattr(shutil, "which", lambda *arguments, **keywords: None)
    assert main(["demo", "--parts", "2", "--steps", "10"]) == 0
    out, err = capsys.readouterr()
    assert "dealt patches, kept" in out and "the Balancer " not in out and "there is no mpiexec" in err


def test_a_plain_run_starts_no_mpi_and_loads_no_meshio():
    script = "import sys; from drama_py.cli import main; assert not main(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", script, "partition", "plate.vtu", "--parts", "2"]
    loaded = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
    assert "drama_py.compiled.jit" in loaded and not {"mpi4py.MPI", "meshio", "h5py", "matplotlib"} & set(loaded)


def test_under_mpiexec(run):
    lines = [
        "partition plate.vtu -o out.vtu",
        "rebalance out.vtu --costs costs.toml -o new.vtu --split parts",
        "partition plate.vtu --parts 10 --costs costs.toml -o ten.vtu",
        "rebalance out.vtu --parts 2 --phase-tolerance compute=0.1 -o two.vtu --split two",
        "partition plate.vtu --parts 80 -o many.vtu --vectors many --split many",  # so many that they form groups
    ]
    # Starting ranks is dear, so they take one command after another.
    program = "import sys, drama_py.cli as cli; sys.exit(any(cli.main(line.split()) for line in sys.argv[1:]))"
    job = launch(4, sys.executable, "-c", program, *(f"{line} --json" for line in lines))
    assert job.returncode == 0 and "alone" not in job.stderr, job.stderr
    made, result, ten, fewer, many = map(json.loads, job.stdout.splitlines())
    assert made["balanced"] and result["balanced"] and fewer["balanced"] and read_partitioned("two.vtu")[1].parts == 2
    for name, when in (("out", "before"), ("new", "after")):
        assert run(f"evaluate {name}.vtu --costs costs.toml --json")["cost"] == pytest.approx(result[when]["cost"])
    for name, found, parts in (("out", made, 4), ("ten", ten, 10), ("many", many, 80)):
        assert found["parts"] == parts and run(f"evaluate {name}.vtu --json")["cost"] == pytest.approx(found["cost"])
    mesh, owners = read_partitioned("many.vtu")
    assert (read_owners("many.epart.80") == owners.elements[np.argsort(mesh.element_ids)]).all()
    assert len(set(owners.elements)) == 80
    write_parts("expected", mesh, owners)
    split, expected = ({path.name: path.read_bytes() for path in Path(name).iterdir()} for name in ("many", "expected"))
    assert len(split) == 80 and split == expected


def test_an_error_under_mpiexec_is_said_once():
    failed = launch(2, sys.executable, "-m", "drama_py", "partition", "absent.k")
    assert failed.returncode and failed.stderr.count("drama: error") == 1 and "Traceback" not in failed.stderr


def two_sheets():
    """Sheets that touch at one end only."""
    sheet = plate(20)
    points = np.vstack([sheet.points, sheet.points + np.array([15, 0, 0.2])])
    quads = np.vstack([sheet.blocks[0].nodes, sheet.blocks[0].nodes + sheet.node_count])
    write_vtu("sheets.vtu", drama.Mesh(points, [drama.Elements("quad", quads)]))


def test_a_result_carries_its_costs(run, capsys):
    two_sheets()
    made = run("partition sheets.vtu --parts 4 --contact-gap 0.3 -o out.vtu --vectors out --json")
    after = run("rebalance out.vtu -o new.vtu --vectors new --json")["after"]
    assert set(after["imbalance"]) == {"compute", "contact"} and after["cost"] <= made["cost"]
    assert run("evaluate new.vtu --json")["cost"] == after["cost"]
    assert len(read_owners("out.epart.4")) == len(read_owners("new.epart.4")) == 800
    write_vtu("bare.vtu", *read_partitioned("out.vtu"))
    assert main(["evaluate", "bare.vtu"]) == 0 and "holds contact pairs but no costs" in capsys.readouterr().err
    for source in ("sheets.vtu", "bare.vtu"):
        run(f"info {source} --write-costs starter.toml")
        assert run("evaluate bare.vtu --costs starter.toml --json")["cost"] == made["cost"]


def test_the_solvers_model(run, capsys):
    sample(Path(), "sheets.k")
    assert main(["partition", "sheets.k", "--parts", "2"]) == 0
    assert "--solver-model builds the model" in capsys.readouterr().err
    text = run("info sheets.k --solver-model --write-costs starter.toml")
    assert text.index("Träger") < text.index("punch") and "MAT_RIGID" in text and "estimates" in text
    starter = Path("starter.toml").read_text(encoding="utf-8")
    assert "own estimates" in starter and "= 4800.0  # 8 elements, Träger, MAT_024" in starter
    assert "element_bytes.1 = " in starter and "node_bytes.contact_node = " in starter
    line = "partition sheets.k --solver-model --parts 2 --contact-gap 2.5 --json"
    made = run(f"{line} -o out.vtu --vectors out")
    assert made["cost"] == run(f"{line} --costs starter.toml")["cost"] == run("evaluate out.vtu --json")["cost"]
    mesh = read_partitioned("out.vtu")[0]
    assert len(mesh.blocks[-1]) and (mesh.node_types[mesh.blocks[-1].nodes] == "contact_node").all()
    for option in ("", "--solver-model"):
        assert run(f"evaluate sheets.k --owners out.epart.2 --json {option}")["parts"] == 2


def test_info_lists_the_dearest_types_and_the_rest_on_request(run):
    types = np.repeat(np.arange(1, 31), np.arange(1, 31))
    write_vtu("many.vtu", drama.Mesh(None, [drama.Elements("vertex", np.arange(len(types))[:, None], types)]))
    for option, last in (("", 11), ("--all", 1)):
        listed = [int(line.split()[0]) for line in run(f"info many.vtu {option}").splitlines() if " vertex  " in line]
        assert listed == list(range(30, last - 1, -1))


def test_nodes_that_mpmetis_leaves_without_an_owner(run):
    written(Path(), "a.mesh", "2", "1 2 3", "2 3 5")
    written(Path(), "a.epart.2", "0", "1")
    written(Path(), "a.npart.2", "0", "0", "1", "-2", "1")
    assert run("evaluate a.mesh --owners a.epart.2 --node-owners a.npart.2 --json")["parts"] == 2
    written(Path(), "a.npart.2", "0", "0", "1", "0", "-2")
    assert "node 5 is in use" in run("evaluate a.mesh --owners a.epart.2 --node-owners a.npart.2", 1)


def test_the_help_lists_the_methods(run):
    assert "diffusion" in run("partition --help") and "rcb" in run("rebalance --help")


def test_a_tolerance_for_each_phase(run):
    line = "partition plate.vtu --parts 7 --costs costs.toml --tolerance 0.02 --json"
    assert not run(f"{line} --phase-tolerance crush=0")["balanced"]
    made = run(f"{line} --phase-tolerance crush=0.5")
    tolerance = {"fe": 0.02, "crush": 0.5}
    expected = drama.partition(plate(20), drama.CostModel.load("costs.toml"), 7, tolerance=tolerance)
    assert (
        made["balanced"]
        and made["cost"] == drama.evaluate(plate(20), drama.CostModel.load("costs.toml"), expected).cost
    )
    assert main(["partition", "ring.graph", "--parts", "2", "--phase-tolerance", "weight 2=1", "-o", "a.part.2"]) == 0
    assert (read_owners("a.part.2") != np.roll(read_owners("a.part.2"), 1)).sum() == 2


@pytest.mark.parametrize("parts", [2, 5])
def test_rebalancing_into_another_number_of_parts(run, parts):
    run("partition plate.vtu --parts 4 -o out.vtu")
    assert run(f"rebalance out.vtu --parts {parts} -o new.vtu --split parts --json")["balanced"]
    sizes = np.bincount(read_partitioned("new.vtu")[1].elements)
    assert len(sizes) == parts and sizes.max() <= 1.03 * 400 / parts


def test_a_forecast_is_planned_for(run):
    quads, points = plate(20).blocks[0], plate(20).points
    weights = 1 + 4 * (plate(20).centres()[:, :2] < 8).all(axis=1)
    later = drama.Mesh(
        points,
        [drama.Elements("quad", quads.nodes, quads.type, ids=quads.ids, weights=weights)],
        node_ids=plate(20).node_ids,
    )
    write_vtu("later.vtu", later)
    run("partition plate.vtu --parts 4 -o out.vtu")
    run("rebalance out.vtu --forecast later.vtu --forecast later.vtu -o told.vtu")
    run("partition plate.vtu --parts 4 --forecast later.vtu -o fresh.vtu")
    untold, *told = (
        drama.evaluate(later, None, read_partitioned(f"{name}.vtu")[1]) for name in ("out", "told", "fresh")
    )
    assert max(report.cost for report in told) < 0.8 * untold.cost
    write_vtu("other.vtu", plate(3))
    assert "other.vtu has 9 real elements and 16 nodes" in run("rebalance out.vtu --forecast other.vtu", 1)


@pytest.mark.parametrize(("memory", "fits"), [(70_000, True), (50_000, False)])
def test_memory_and_idle_parts_in_the_costs_file(run, memory, fits):
    written(Path(), "small.toml", COSTS[0], "speed = [1e9, 1e9, 0, 1e9, 1e9]", f"memory = {memory}", *COSTS[1:5])
    assert run("partition plate.vtu --parts 5 --costs small.toml -o out.vtu --json")["balanced"] == fits
    assert set(read_partitioned("out.vtu")[1].elements.tolist()) == {0, 1, 3, 4}
