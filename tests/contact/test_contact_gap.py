"""`drama partition --contact-gap`."""

import json
from pathlib import Path

import numpy as np
import pytest
from contact_scenes import two_sheets

import drama_py as drama
from drama_py.cli import main
from drama_py.files import read_owners, read_partitioned, write_vtu


@pytest.fixture(autouse=True)
def sheets(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_vtu("sheets.vtu", two_sheets(0.1))


def test_pairs_get_a_phase_and_stay_out_of_the_vectors(capsys):
    assert (
        main(["partition", "sheets.vtu", "--parts=2", "--contact-gap=0.2", "-o", "a.vtu", "--vectors=a", "--json"]) == 0
    )
    assert json.loads(capsys.readouterr().out)["imbalance"] == {"compute": 1, "contact": 1}
    mesh, owners = read_partitioned("a.vtu")
    assert mesh.element_count == 32 + 50
    assert np.array_equal(read_owners("a.epart.2"), owners.elements[:32])
    assert main(["partition", "a.vtu", "--parts=2", "--contact-gap=0.05", "-o", "a.vtu"]) == 0
    assert read_partitioned("a.vtu")[0].element_count == 32


def test_costs_that_price_the_pairs_are_kept(capsys):
    phases = [drama.Phase("fe", element_ops={"quad": 1}), drama.Phase("touch", element_ops={"contact": 1})]
    drama.CostModel(phases).save("costs.toml")
    assert main(["partition", "sheets.vtu", "--parts=2", "--contact-gap=0.2", "--costs=costs.toml", "--json"]) == 0
    assert list(json.loads(capsys.readouterr().out)["imbalance"]) == ["fe", "touch"]


def test_a_negative_gap_and_a_graph_are_refused(capsys):
    Path("pair.graph").write_text("2 1\n2\n1\n")
    for file, gap, message in ("sheets.vtu", -1, "--contact-gap is -1"), ("pair.graph", 1, "is for meshes"):
        assert main(["partition", file, "--parts=2", f"--contact-gap={gap}"]) == 1
        assert message in capsys.readouterr().err
