"""An Abaqus or CalculiX keyword with its data lines, and the elements among them."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drama_py.files.text.includes import Includes
from drama_py.files.text.lines import Lines, Source
from drama_py.files.text.parameters import Parameters
from drama_py.mesh.shapes import POLYHEDRON, nodes_per_element


class Keyword(NamedTuple):
    name: str  # in capitals, without the star or any blank
    options: dict[str, str]
    line: Lines
    pieces: list[Lines]  # its data, which includes may spread over files

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise self.line.error(0, f"*{self.name} needs {name}=")
        return self.options[name]

    def rows(self) -> Iterator[tuple[Lines, list[str]]]:
        """Each data line with its fields, in capitals."""
        return (
            (line, [word.strip().replace('"', "").upper() for word in line.text().split(",")])
            for line in self.data_lines()
        )

    def data_lines(self) -> Iterator[Lines]:
        return (line for piece in self.pieces for line in piece)


def keywords(path: Path, content: bytes) -> list[Keyword]:
    found: list[Keyword] = []
    _collect(Source(path, content, parameters=Parameters()), Includes(path), found)
    return found


def _collect(source: Source, includes: Includes, found: list[Keyword]) -> None:
    lines = source.lines().filled()
    starred = np.flatnonzero(lines.leads == ord("*")).tolist()
    texts = {at: lines.text(at).strip() for at in starred}
    headings = [at for at in starred if not texts[at].startswith("**")]
    data = lines.leads != ord("*")
    for at, end in zip([-1, *headings], [*headings, len(lines)], strict=True):
        cards = lines[at + 1 : end][data[at + 1 : end]]
        if at >= 0:
            text = texts[at]
            while text.endswith(",") and len(cards) and _continues_keyword(cards.text()):
                text, cards = text + cards.text().strip(), cards[1:]
            keyword = _parsed(text, lines[at : at + 1])
            if keyword.name != "INCLUDE":
                found.append(keyword)
            if keyword.name == "INCLUDE" or (keyword.name in ("NODE", "ELEMENT") and "INPUT" in keyword.options):
                with includes.entering(keyword.option("INPUT"), keyword.line) as (path, content):
                    _collect(Source(path, content, parameters=source.parameters), includes, found)
        if found and len(cards):
            found[-1].pieces.append(cards)


def _continues_keyword(text: str) -> bool:
    return "=" in text or text.strip().upper() in ("GENERATE", "INTERNAL", "UNSORTED")


def _parsed(text: str, line: Lines) -> Keyword:
    name, *options = re.findall(r'(?:"[^"]*"|[^,])+', text)
    pairs = (option.partition("=") for option in options)
    return Keyword(_squeezed(name)[1:], {_squeezed(key): value.strip().strip('"') for key, _, value in pairs}, line, [])


def _squeezed(word: str) -> str:
    return "".join(word.split()).upper()


_SOLIDS = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge15"}
_SOLIDS |= {20: "hexahedron20", 27: "hexahedron27"}
_SHEETS = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_LINES = {1: "vertex", 2: "line", 3: "line3"}

# Families of element names. The digits that a pattern captures choose the shape.
_NAMES: tuple[tuple[str, dict[int, str]], ...] = (
    (r"COH3D(\d)PT?", {6: "wedge9", 8: "hexahedron12"}),  # Pore pressure adds a layer of nodes in the middle.
    (r"COH(?:2D|AX)(4)PT?", {4: "quad6"}),
    (r"D()", {0: "line3"}),  # CalculiX's network element
    (r"(?:C|DC|DCC|AC|EC|FC|F|Q|QEC|EMC|COH|GK)3D(\d+)[A-Z]*", _SOLIDS),
    (r"(?:SC|CSS)(\d)[A-Z]*", _SOLIDS),
    (r"(?:CPS|CPE|CPEG|CAX|CGAX|(?:DC|DCC|AC|COH|EMC)(?:2D|AX)|GKPS|GKPE|GKAX)(\d)[A-Z]*", _SHEETS),
    (r"(?:S|DS|M3D|SFM3D|R3D)(\d)(?:[A-Z]+5?)?", _SHEETS),
    (r"STRI(3|65)", {3: "triangle", 65: "triangle6"}),
    (r"(?:B|PIPE)[23](\d)[A-Z]*", {1: "line", 2: "line3", 3: "line"}),
    (r"(?:DSAX|SAX|MAX|MGAX|SFMAX)(\d)[A-Z]*", {1: "line", 2: "line3"}),
    (r"(?:T[23]D|R2D|RB[23]D|RAX|CONN[23]D|FRAME|DC1D|DCC1D|AC1D|SPRING|DASHPOT)(\d)[A-Z]*", _LINES),
    (r"(?:SPRINGA|DASHPOTA|GAPUNI|GAPCYL|GAPSPHER|JOINTC|ELBOW31[BC]?)()", {0: "line"}),
    (r"(?:MASS|ROTARYI|HEATCAP|PC3D|PD3D|DCOUP[23]D)()", {0: "vertex"}),
)
NODE_ORDER = {"line3": (0, 2, 1), "quad6": (1, 2, 3, 0, 5, 4), "hexahedron27": (*range(20), 26, 24, 23, 25, 21, 22, 20)}


class ElementKind(NamedTuple):
    name: str
    shape: str
    nodes: int


def element_kind(name: str) -> ElementKind | None:
    for pattern, shapes in ((r"FRAME.*()", {0: "line"}), *_NAMES):
        if match := re.fullmatch(pattern, name):
            shape = shapes.get(int(match[1][:3] or 0))
            return None if shape is None else ElementKind(name, shape, nodes_per_element(shape) or 0)
    return None


def user_element_kind(keyword: Keyword) -> ElementKind:
    """A *USER ELEMENT tells only its numbers of nodes and coordinates. Where those leave doubt, it has no faces."""
    nodes, plane = keyword.option("NODES"), keyword.options.get("COORDINATES", "3") in ("1", "2")
    if not re.fullmatch(r"[1-9][0-9]{0,4}", nodes):
        raise keyword.line.error(0, f"NODES={nodes[:20]} is no number of nodes")
    shapes = {1: "vertex", 2: "line"} | (_SHEETS if plane else {3: "triangle"} | {n: _SOLIDS[n] for n in (8, 10, 20)})
    return ElementKind(keyword.option("TYPE").upper(), shapes.get(int(nodes), POLYHEDRON), int(nodes))


def element_table(
    lines: Lines, values: np.ndarray, counts: np.ndarray, kind: ElementKind, note: Callable[[str], None]
) -> tuple[Lines, np.ndarray]:
    """The line that each element begins on, and its id and nodes, from the words of `lines`."""
    name, width = kind.name, 1 + kind.nodes
    before = np.cumsum(counts) - counts
    heads = (before % width == 0) & (counts > 0)
    if len(values) == width * heads.sum() and (before % width + counts <= width).all() and _continued(lines, heads):
        return lines[heads], values.reshape(-1, width)
    # A beam may add a node that only orients it, and a connector may leave out one that is the ground.
    spare, optional = int(name.startswith(("B3", "PIPE3", "FRAME"))), int(name.startswith("CONN"))
    firsts: list[int] = []
    rows: list[list[int]] = []
    for position, (start, count) in enumerate(zip(before.tolist(), counts.tolist(), strict=True)):
        if not rows or len(rows[-1]) >= width - optional:
            firsts.append(position)
            rows.append([])
        elif not _may_continue(lines, position):
            break
        rows[-1] += values[start : start + count].tolist()
        if any(rows[-1][width + spare :]):
            if firsts[-1] != position:  # It has swallowed the next element.
                raise lines.error(firsts[-1], f"element {rows[-1][0]} does not have the {width - 1} nodes of a {name}")
            note(f"some {name} elements list more than {width - 1} nodes; as in CalculiX, the rest are passed over")
    if len(rows[-1]) < width - optional:
        raise lines.error(firsts[-1], f"the element is cut short: a {name} has {width - 1} nodes")
    return lines[firsts], np.array([[*row, 0][:width] for row in rows], np.int64)


def _may_continue(lines: Lines, position: int) -> bool:
    """Abaqus wants a comma at the end of a continued line. CalculiX does not, but then the line is a full one."""
    previous = lines.text(position - 1).rstrip()
    return previous.endswith(",") or previous.count(",") >= 8


def _continued(lines: Lines, heads: np.ndarray) -> bool:
    following = np.flatnonzero(~heads)
    unmarked = following[lines.source.text[lines.source.starts[lines.rows[following - 1] + 1] - 2] != ord(",")]
    return all(_may_continue(lines, position) for position in unmarked.tolist())
