import json
import sys

import numpy as np
import pytest
from mapping_scenes import sheet
from mpi.harness import launch

from drama_py import Machine
from drama_py.cli import main
from drama_py.exchange.profiling import LARGE_BYTES, described, rounds
from drama_py.files import write_vtu


@pytest.mark.parametrize("ranks", [2, 3, 8, 13])
def test_every_pair_meets_once_and_no_rank_twice_in_a_round(ranks):
    plan = list(rounds(np.arange(ranks)))
    assert all(len(set(np.ravel(pairs))) == 2 * len(pairs) for pairs in plan)
    assert sorted(pair for pairs in plan for pair in pairs) == list(zip(*np.triu_indices(ranks, 1), strict=True))


@pytest.mark.parametrize(("nodes", "cores"), [(6, 1), (1, 40), (5, 8), (200, 4)])
def test_noisy_timings_give_back_the_machine(nodes, cores):
    true = Machine.cluster(nodes, cores, latency=(1e-6, 4e-6), bandwidth=(8e9, 1e9))
    groups = np.arange(true.parts) // cores
    pairs = np.array([pair for pairs in rounds(groups) for pair in pairs])
    latency, bandwidth = true.link(*pairs.T)
    seconds = np.column_stack([latency, latency + 2 * LARGE_BYTES / bandwidth])
    seconds *= np.random.default_rng(0).uniform(0.93, 1.07, seconds.shape)
    found = described(np.hstack([pairs, seconds]), groups, by_node=cores > 1)
    everyone = np.triu_indices(true.parts, 1)
    assert np.allclose(found.link(*everyone), true.link(*everyone), rtol=0.07, atol=0)
    assert found.uniform == true.uniform
    assert len(pairs) < 20 * true.parts


def test_the_command_writes_a_machine_file(tmp_path):
    job = launch(3, sys.executable, "-m", "drama_py", "profile", "-o", tmp_path / "m.toml", "--json", seconds=120)
    assert job.returncode == 0, job.stderr
    machine, printed = Machine.load(tmp_path / "m.toml"), json.loads(job.stdout)
    assert machine.parts == 3
    assert machine.to_dict()["latency"] == printed["all_at_once"]["latency"]
    assert printed["one_at_a_time"]["bandwidth"][0][2] > 0
    assert "Infinity" not in job.stdout


def test_commands_take_a_machine_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_vtu("strip.vtu", sheet(96, 8))
    Machine.grid(8, latency=1e-3).save("chain.toml")
    assert main(["partition", "strip.vtu", "--parts", "8", "--machine", "chain.toml", "-o", "parts.vtu"]) == 0
    capsys.readouterr()
    assert main(["evaluate", "parts.vtu", "--machine", "chain.toml", "--json"]) == 0
    assert 2e-3 < json.loads(capsys.readouterr().out)["cost"] < 2.2e-3  # two neighbours, one hop each
    assert main(["partition", "strip.vtu", "--parts", "4", "--machine", "chain.toml"]) == 1
    assert "machine is given for 8 parts" in capsys.readouterr().err
    assert main(["profile"]) == 1
    assert "mpiexec -n P" in capsys.readouterr().err
