"""The list of commands."""

import importlib

from drama_py.cli import main
from drama_py.cli.commands import COMMANDS


def test_the_help_gives_every_summary_whole(capsys):
    main(["--help"])
    shown = " ".join(capsys.readouterr().out.split())
    for name in COMMANDS:
        words = getattr(importlib.import_module(f"drama_py.cli.{name}"), name).__doc__.split()
        assert " ".join(words).partition(". ")[0] in shown
