"""Compile the readers' kernels ahead of time."""

from pathlib import Path

from drama_py.files.text.lines import Source, layout


def warm_up() -> None:
    lines = Source(Path("warmup"), b"1, 2\n").lines()
    lines.fields(layout("2i8"))
    lines.words()
