"""The kernel cache, in processes of their own."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import drama_py

LIST_SIGNATURES = """
import importlib, json, pkgutil
import drama_py
from drama_py.cli.warmup import warmup

warmup()
found = {}
for module in pkgutil.walk_packages(drama_py.__path__, "drama_py."):
    if module.name != "drama_py.__main__":
        for name, value in vars(importlib.import_module(module.name)).items():
            if getattr(value, "targetoptions", {}).get("nogil") and value.__module__ == module.name:
                found[f"{module.name}.{name}"] = len(value.signatures)
print(json.dumps(found))
"""
CALLEE = "from drama_py.compiled.jit import step\n@step\ndef answer():\n    return {}\n"
CALLER = """
from drama_py.compiled.jit import kernel
from drama_py.callee import answer
@kernel
def ask():
    return answer()
"""


def python(code, cwd=None, **variables):
    run = [sys.executable, "-B", "-c", code]
    return subprocess.run(
        run, cwd=cwd, env=os.environ | variables, capture_output=True, text=True, timeout=600, check=True
    )


def test_warmup_reaches_every_kernel_with_one_signature():
    signatures = json.loads(python(LIST_SIGNATURES).stdout.splitlines()[-1])
    signatures.pop("drama_py.engine.refinement.hypergraph.move_sets.halo_cost")  # Only other kernels call it.
    assert len(signatures) > 30
    assert {name: count for name, count in signatures.items() if count != 1} == {}


def test_the_cache_survives_edits_damage_and_unwritable_folders(tmp_path):
    package = tmp_path / "drama_py"
    shutil.copytree(Path(drama_py.__file__).parent / "compiled", package / "compiled")
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)

    def ask(cache="cache"):
        run = python(
            "from drama_py.caller import ask; print(ask())",
            tmp_path,
            DRAMA_CACHE_DIR=str(tmp_path / cache),
            XDG_CACHE_HOME=str(tmp_path / "spare"),
        )
        return int(run.stdout), "compiling" in run.stderr

    (package / "callee.py").write_text(CALLEE.format(1))
    assert [ask(), ask()] == [(1, True), (1, False)]
    (package / "callee.py").write_text(CALLEE.format(2))
    assert ask() == (2, True)
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:20])
    assert [ask(), ask()] == [(2, True), (2, False)]
    assert ask("drama_py/caller.py/below-a-file") == (2, True) and any((tmp_path / "spare").rglob("*.nbc"))
