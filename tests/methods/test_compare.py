"""`drama compare`."""

import json

import pytest
from method_cases import ALL, TWO_PHASES, plate, strips

import drama_py as drama
from drama_py.cli import main
from drama_py.files import write_vtu


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_vtu("plate.vtu", plate())
    TWO_PHASES.save("costs.toml")


def test_from_scratch_it_prints_a_row_for_each_method(capsys):
    assert main(["compare", "plate.vtu", "--parts", "4", "--costs", "costs.toml", "--contiguous"]) == 0
    heads, *rows, _, note = capsys.readouterr().out.splitlines()
    assert heads.split() == ["method", "fe", "contact", "summed", "real", "halo", "pieces", "moved", "F", "time"]
    assert [row.split()[0] for row in rows] == ALL and note.endswith("rcb, greedy, sort.")
    assert {row.split()[7] for row in rows} == {"4"}


def test_from_a_partition_it_agrees_with_the_library(capsys, tmp_path):
    mesh = drama.read("plate.vtu")
    current = strips(mesh, 4)
    (tmp_path / "owners").write_text("\n".join(map(str, current.elements[mesh.element_ids.argsort()])))
    assert main(["compare", "plate.vtu", "--owners", "owners", "--costs", "costs.toml", "--json"]) == 0
    rows = {row["method"]: row for row in json.loads(capsys.readouterr().out)["methods"]}
    result = drama.rebalance(mesh, TWO_PHASES, current, method="phases")
    assert (rows["phases"]["cost"], rows["phases"]["moved"]) == (result.after.cost, result.moved)
    assert rows["current"]["cost"] == result.before.cost


def test_it_needs_a_number_of_parts(capsys):
    assert main(["compare", "plate.vtu"]) == 2 and "--parts" in capsys.readouterr().err
