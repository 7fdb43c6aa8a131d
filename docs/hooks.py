"""MkDocs hooks: the reference pages, and a page for each source file that the manual links to."""

import html
import inspect
import re
from pathlib import Path

import typer
from mkdocs.structure.files import File

from drama_py.cli.app import _application

ROOT = Path(__file__).parent.parent
SOURCE_LINK = re.compile(r"\]\(\.\./([\w./-]+)\)")
FROM_README = re.compile(r"<!-- README: (.*) -->")
# Public names that are in no `__all__`, by the package on whose page they stand.
ALSO_PUBLIC = {"costmodel": ["capture.Capture", "calibration.Calibration", "trigger.Trigger"]}
WITH_EXAMPLES = ("drama_py", "costmodel")


def public_names() -> dict[str, list[str]]:
    """The `__all__` of each package that has one. It is read, not imported, because a framework may be missing."""
    packages = {}
    for file in sorted([*ROOT.glob("drama_py/**/__init__.py"), *ROOT.glob("costmodel/**/__init__.py")]):
        if listed := re.search(r"^__all__ = \[(.*?)\]", file.read_text(), re.MULTILINE | re.DOTALL):
            packages[".".join(file.parent.relative_to(ROOT).parts)] = re.findall(r"\w+", listed[1])
    return packages


def package_page(package: str, packages: dict[str, list[str]]) -> str:
    lines = [f"# {package}", f"::: {package}\n    options: {{members: false, show_root_heading: false}}"]
    if package in WITH_EXAMPLES:
        lines.append("The examples assume `import numpy as np` and `import drama_py as drama`.")
    for name in packages[package] + ALSO_PUBLIC.get(package, []):
        path = f"{package}.{name}"
        if path in packages:
            lines.append(f"## {name}\n\nSee [`{path}`]({path}.md).")
        elif package != "costmodel" and name in packages["costmodel"]:
            lines.append(f"## {name}\n\nThe same as [`costmodel.{name}`][costmodel.{name}].")
        else:
            lines.append(f"::: {path}")
    return "\n\n".join(lines)


def commands_page() -> str:
    lines = ["# Commands and options", "", "[The command line](../command-line.md) shows how they work together."]
    for name, command in typer.main.get_command(_application()).commands.items():
        lines += ["", f"## drama {name}", "", _text(inspect.cleandoc(command.help)), ""]
        if command.params:
            lines += ["| Argument or option | Default | Meaning |", "|---|---|---|", *map(_row, command.params)]
    return "\n".join(lines)


def _row(parameter) -> str:
    words = [", ".join(parameter.opts)] if parameter.param_type_name == "option" else []
    if not getattr(parameter, "is_flag", False):
        words.append(parameter.metavar or parameter.name.upper())
    unset = parameter.default is None or parameter.default is False
    default = "required" if parameter.required else "" if unset else f"`{parameter.default}`"
    return f"| `{' '.join(words)}` | {default} | {_text(parameter.help or '')} |"


def _text(plain: str) -> str:
    return re.sub(r"([|*_\[\]])", r"\\\1", html.escape(plain, quote=False))


def on_files(files, config):
    packages = public_names()
    pages = {f"reference/{package}.md": package_page(package, packages) for package in packages}
    pages["reference/commands.md"] = commands_page()
    for page in files.documentation_pages():
        for path in SOURCE_LINK.findall(page.content_string):
            source = ROOT / path
            pages[f"source/{path}.md"] = f"# {path}\n\n````{source.suffix[1:]}\n{source.read_text()}````\n"
    for uri, content in pages.items():
        files.append(File.generated(config, uri, content=content))
    return files


def readme_section(heading: str) -> str:
    section = re.search(rf"^## {heading}\n.*?(?=^## )", (ROOT / "README.md").read_text(), re.MULTILINE | re.DOTALL)
    return section[0].replace("](docs/", "](")


def on_page_markdown(markdown, page, config, files):
    """A link out of docs/ works in a clone. On the site it leads to the file's own page.

    The overview takes the README's headline figures and limits, so that they are written once.
    """
    markdown = FROM_README.sub(lambda mark: readme_section(mark[1]), markdown).replace("](../README.md#", "](index.md#")
    return markdown if "/" in page.file.src_uri else SOURCE_LINK.sub(r"](source/\1.md)", markdown)
