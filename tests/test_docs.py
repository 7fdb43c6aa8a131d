"""The manual's examples run, its commands exist, and its links lead somewhere."""

import ast
import builtins
import re
import runpy
import shlex
import sys
from pathlib import Path
from unittest import mock

import pytest
import typer
from mpi.harness import launch

from drama_py.cli.app import _application, main
from drama_py.reports.records import read_log

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MAKE_DECK = "python examples/beam_deck.py beam.k"
MAKE_RESULTS = "python examples/rolling_results.py last"


def blocks(language, wanted=lambda code: True):
    return [
        pytest.param(code.replace(" \\\n", " "), id=f"{page.name}-{number}")
        for page in PAGES
        for number, code in enumerate(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M), 1)
        if wanted(code)
    ]


def is_complete(code):
    """Whether a program defines every name that it uses. Any block that is not Python raises."""
    used, defined = set(), set(dir(builtins))
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Name):
            (used if isinstance(node.ctx, ast.Load) else defined).add(node.id)
        elif isinstance(node, ast.alias):
            defined.add(node.asname or node.name.partition(".")[0])
        elif isinstance(node, ast.FunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.arg):
            defined.add(node.arg)
    return used <= defined


def run(line):
    """A line of the shell that starts `drama` or an example, in this process to save the start-up."""
    program, *arguments = shlex.split(line, comments=True)
    if program == "drama":
        assert main(arguments) == 0, line
    elif program == "mpiexec":  # Two ranks are enough to show that it works.
        assert arguments[2] == "drama", line
        job = launch(2, sys.executable, "-m", "drama_py", *arguments[3:])
        assert job.returncode == 0 and "alone" not in job.stderr, job.stderr
    else:
        assert program == "python", line
        with mock.patch.object(sys, "argv", arguments):
            runpy.run_path(str(ROOT / arguments[0]), run_name="__main__")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("code", blocks("python", is_complete))
def test_a_complete_program_runs(code):
    if "beam.k" in code:
        run(MAKE_DECK)
    if '"last"' in code:
        run(MAKE_RESULTS)
    if not code.startswith("# mpiexec"):
        exec(code, {})
        return
    Path("program.py").write_text(code)
    job = launch(2, sys.executable, "program.py")
    assert job.returncode == 0, job.stderr
    for log in re.findall(r'log="(.*?)"', code):
        run(f"drama report {log} -o report.html")
        assert read_log(log).rebalances  # Its load is so uneven that no clock could miss it.


def test_the_fragments_run_among_the_names_that_they_take_for_granted():
    run(MAKE_DECK)
    Path("wing.graph").write_text("32 32\n" + "".join(f"{(k - 1) % 32 + 1} {(k + 1) % 32 + 1}\n" for k in range(32)))
    fragments = blocks("python", lambda code: not is_complete(code) and "dolfinx" not in code)
    for fragment in fragments:
        Path(fragment.id).write_text(fragment.values[0])
    names = [fragment.id for fragment in fragments]
    job = launch(1, sys.executable, ROOT / "tests" / "manual_scene.py", *names)
    assert job.returncode == 0 and job.stdout.split() == names and len(names) > 10, job.stderr


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("code", blocks("sh", lambda code: code.startswith((MAKE_DECK, MAKE_RESULTS))))
def test_the_commands_on_generated_files_work_as_typed(code):
    for line in code.splitlines():
        run(line)
    written = re.findall(r" (?:-o|--split|--write-costs|--owners) (\S+)", code)
    assert written and all(Path(name).exists() for name in written)


def test_every_command_shown_has_the_options_shown():
    commands = typer.main.get_command(_application()).commands
    shown = [
        (name, word)
        for block in blocks("sh")
        for name, rest in re.findall(r"(?:^|[ (])drama +(\w+)([^\n#)&|]*)", block.values[0], re.M)
        for word in rest.split()
        if re.match(r"--?[a-z]", word) and word != "-x"  # That is a direction.
    ]
    assert len(shown) > 20
    assert [(name, word) for name, word in shown if not any(word in each.opts for each in commands[name].params)] == []


def test_lines_of_code_fit_the_page():
    code = [block.values[0] for language in ("python", "fortran", "c") for block in blocks(language)]
    assert [line for block in code for line in block.splitlines() if len(line) > 80] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == ["index.md"]


def test_links_lead_to_pages_and_headings():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []
