"""What each release wrote still opens with the same meaning, and what it offered is still offered."""

import json
from pathlib import Path

import pytest

from drama_py import files
from drama_py.cli import main
from drama_py.migration.numbering import Numbering
from release import formats, interface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
pytestmark = [pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)]
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


def recorded(release: Path, name: str) -> dict:
    return json.loads((release / name).read_text())


def differences(now, then, where="", figures=True) -> list[str]:
    """Where `now` lacks or changes something of `then`. It may have further keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        lost = [f"{where}/{key} is gone" for key in then if key not in now]
        return lost + [
            d for key in then if key in now for d in differences(now[key], then[key], f"{where}/{key}", figures)
        ]
    if isinstance(then, list) and isinstance(now, list) and (len(now) == len(then) or not figures):
        pairs = enumerate(zip(now, then, strict=False))
        return [d for at, pair in pairs for d in differences(*pair, f"{where}/{at}", figures)]
    if figures or where.endswith("/version"):
        same = now == (pytest.approx(then, rel=1e-12, abs=0) if isinstance(then, float) else then)
    else:
        same = type(now) is type(then) or {type(now), type(then)} == {int, float}
    return [] if same else [f"{where} was {then!r} and is {now!r}"]


def broken_calls(now: list[list], then: list[list]) -> list[str]:
    """The ways in which a call that fitted the old parameters could fail or mean something else."""
    new, old, faults = {entry[0]: entry for entry in now}, {entry[0] for entry in then}, []
    for position, (name, kind, default) in enumerate(then):
        if kind == "VAR_KEYWORD":
            kept = any(entry[1] == kind for entry in now)
        elif kind in BY_POSITION:
            kept = position < len(now) and now[position][:2] == [name, kind]
        else:
            kept = name in new and new[name][1] in (kind, "POSITIONAL_OR_KEYWORD")
        if not kept:
            faults.append(f"{name} is gone, has moved or is passed in another way")
        elif default is not None and new[name][2] != default:
            faults.append(f"the default of {name} was {default} and is {new[name][2]}")
    added = [name for name, kind, default in now if name not in old and default is None and "VAR" not in kind]
    return faults + [f"{name} is new and has no default" for name in added]


def test_its_files_open_with_the_same_meaning(release):
    assert not differences(formats.meanings(release), recorded(release, "meanings.json"))


def test_its_log_gives_a_report(release, tmp_path, capsys):
    assert main(["report", str(release / "run.jsonl")]) == 0 and "rebalance after step 9" in capsys.readouterr().out
    assert main(["report", str(release / "run.jsonl"), "-o", str(tmp_path / "page.html")]) == 0


def test_readers_of_its_part_files_can_read_ours(release, tmp_path):
    (mesh, old), (_, new) = (files.read_partitioned(release / name) for name in ("mesh.vtu", "rebalanced.vtu"))
    ours = files.write_parts(tmp_path, mesh, new, Numbering(mesh, old, new))
    assert [path.name for path in ours] == sorted(path.name for path in (release / "parts").iterdir())
    for path in ours:
        assert not differences(formats.part_file(path), formats.part_file(release / "parts" / path.name))


def test_its_json_output_keeps_its_keys_and_meaning(release):
    for command, then in recorded(release, "outputs.json").items():
        assert not differences(formats.json_output(command, release), then, command, command in formats.EXACT)


def test_its_names_and_arguments_are_still_offered(release):
    now, then = interface.callables(release), recorded(release, "names.json")
    assert not sorted(then.keys() - now.keys())
    faults = {name: broken_calls(now[name] or [], old) for name, old in then.items() if old is not None}
    assert not {name: found for name, found in faults.items() if found}


def test_its_commands_and_flags_are_still_offered(release):
    now, then = interface.flags(), recorded(release, "flags.json")
    assert not sorted(then.keys() - now.keys())
    for name, (required, values, default) in ((name, entry) for name, entry in now.items() if entry):
        if name not in then:
            assert not required or name.rsplit(" ", 1)[0] not in then, f"{name} is new and required"
        else:
            was_required, took, old_default = then[name]
            assert values == took and (was_required or (not required and default == old_default)), name
