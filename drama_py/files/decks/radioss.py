"""OpenRadioss starter decks in the block format."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drama_py.files.contents import Contents
from drama_py.files.decks.collapse import UPRIGHTS_LAST
from drama_py.files.decks.deck import NO_OFFSETS, Batch, Deck, Link, Offsets
from drama_py.files.decks.motions import mirrored, rotated
from drama_py.files.decks.node_sets import RIGID_BODY, SPOT_WELD, Members, NodeSets, UnreadSetError
from drama_py.files.text.includes import Includes
from drama_py.files.text.lines import Lines, Source, as_reals, layout, quoted, record_starts
from drama_py.files.text.parameters import Parameters

# Each keyword's family of ids, its shape, and how many nodes stand on each of its cards.
_ELEMENTS = {
    "SHELL": ("shells", "quad", (4,)),
    "SH3N": ("three-node shells", "triangle", (3,)),
    "QUAD": ("quads", "quad", (4,)),
    "TRIA": ("triangles", "triangle", (3,)),
    "BRICK": ("solids", "hexahedron", (8,)),
    "PENTA6": ("solids", "wedge", (6,)),
    "TETRA4": ("solids", "tetra", (4,)),
    "TETRA10": ("solids", "tetra10", (0, 10)),
    "BRIC20": ("solids", "hexahedron20", (8, 8, 4)),
    "SHEL16": ("solids", "hexahedron16", (8, 4, 4)),
    "BEAM": ("beams", "line", (2,)),
    "TRUSS": ("trusses", "line", (2,)),
    "SPRING": ("springs", "line", (2,)),
    "SPHCEL": ("particles", "vertex", (0,)),
}
_UNREAD_ELEMENTS = ("XELEM", "RBE3", "IGE3D", "TSHELL")
_LIKE_AN_ELEMENT = re.compile(r"(SHEL|SH\d|BRIC|TETRA|PENTA|PYRA|HEXA|QUAD|TRIA|BEAM|TRUSS|SPRING)\w*")
_FIRST_WIDE_VERSION = 51  # Before it, whole numbers are 8 wide and reals 16.


class _Block(NamedTuple):
    words: list[str]  # of the keyword, in capitals
    line: Lines
    pieces: list[Lines]  # its cards, which includes may spread over files


class _Scope(NamedTuple):
    """The model, or a submodel in it."""

    offsets: Offsets = NO_OFFSETS
    narrow: bool = False
    id: int = 0
    first_node: int = 0

    def fields(self, cards: Lines, wide: str) -> np.ndarray:
        return cards.fields(layout(re.sub(r"(?<=[irx])\d+", _narrowed, wide) if self.narrow else wide))

    def card(self, block: _Block, position: int, wide: str) -> np.ndarray:
        """One card's fields, counting from the title; zeros if it is absent."""
        return self.fields(block.pieces[0][position : position + 1], wide).sum(axis=0)


def _narrowed(width: re.Match[str]) -> str:
    return str(int(width[0]) * 4 // 5)


def read_radioss(path: Path, content: bytes) -> Contents:
    source = Source(path, content, parameters=Parameters())
    blocks: list[_Block] = []
    ended = _collect_blocks(source, Includes(path), blocks)
    if not ended and any(block.words[0] == "BEGIN" for block in blocks):
        raise source.cut_short("it has /BEGIN but no /END")
    if not ended and blocks and blocks[-1].pieces[-1].ends_in_short_line():
        raise source.cut_short("its last line is incomplete")
    reader = _Reader(path)
    for block in blocks:  # A parameter may be defined after its use.
        if block.words[0] == "PARAMETER":
            _read_parameter(block)
    for block in blocks:
        reader.read_block(block)
    return reader.finish()


def _collect_blocks(source: Source, includes: Includes, blocks: list[_Block]) -> bool:
    """Add the blocks of a file and of its includes. Returns whether the file ends with /END."""
    lines = source.lines(comments="$")
    marked = np.isin(lines.leads, list(b"/#"))
    marks, cards = lines[marked], lines[~marked]
    start = 0
    for line, stop in zip(marks, np.searchsorted(cards.rows, marks.rows).tolist(), strict=True):
        text = line.text().strip()
        include = re.match(r"#include\s+(.+)", text, re.IGNORECASE)
        if text[0] == "#" and not include and text.lower() != "#enddata":
            continue
        _extend(blocks, cards[start:stop])
        start = stop
        if include:
            with includes.entering(include[1], line) as (path, content):
                _collect_blocks(Source(path, content, parameters=source.parameters), includes, blocks)
        elif text.upper() in ("/END", "#ENDDATA"):
            return True
        else:
            blocks.append(_Block([word.strip() for word in text.upper().lstrip("/").split("/")], line, [cards[:0]]))
    _extend(blocks, cards[start:])
    return False


def _extend(blocks: list[_Block], cards: Lines) -> None:
    if blocks and len(cards):
        pieces = blocks[-1].pieces
        pieces[:] = [*filter(len, pieces), cards]


def _read_parameter(block: _Block) -> None:
    cards, parameters = block.pieces[0][1:].filled(), block.line.source.parameters
    if len(cards) and parameters is not None:
        name, *rest = " ".join(cards.text(position) for position in range(len(cards))).split(None, 1)
        parameters.define(name[:10], name[10:] + "".join(rest).replace("^", "**"))


def _block_id(block: _Block) -> int:
    """The first number in the keyword. A second one names a system of units."""
    parameters = block.line.source.parameters
    for word in block.words[1:]:
        if word.isdecimal() and len(word) < 19:
            return int(word)
        if word.startswith("&") and parameters is not None:
            try:
                return int(parameters.reference(word) or 0)
            except ValueError as error:
                raise block.line.error(0, str(error)) from None
    raise block.line.error(0, f"{quoted(block.line.text().strip())} lacks its id")


class _Reader:
    def __init__(self, path: Path) -> None:
        self.deck = Deck(path)
        self.sets = NodeSets(self.deck)
        self.scopes = [_Scope()]
        self.submodels: dict[int, slice] = {}
        self.transforms: list[tuple[_Block, _Scope]] = []

    def read_block(self, block: _Block) -> None:
        name, scope = block.words[0], self.scopes[-1]
        if name in ("NODE", "CNODE"):
            for lines in map(Lines.filled, block.pieces):
                table = scope.fields(lines, "i10 3r20" if name == "NODE" else "i10 4r20")
                self.deck.add_nodes(lines, table[:, 0], as_reals(table[:, -3:]), scope.offsets.node)
        elif name in _ELEMENTS:
            for cards in block.pieces:
                self._read_elements(block, cards, scope)
        elif name == "GRNOD":
            self.sets.define(_block_id(block) + scope.offsets.set, lambda: _clauses(block, scope))
        elif name in ("RBODY", "RBE2", "RIVET"):
            self._read_links(block, scope)
        elif name == "TRANSFORM":
            self.transforms.append((block, scope))
        elif name == "BEGIN":
            version = block.pieces[0][1:2].words(strict=False)[0][:1].sum()
            self.scopes[-1] = scope._replace(narrow=bool(0 < version < _FIRST_WIDE_VERSION))
        elif name == "SUBMODEL":
            default, *own = scope.card(block, 1, "7i10").tolist()
            node, element, part, _, _, submodel = (offset or default for offset in own)
            offsets = scope.offsets.plus((node, element, part, default, submodel))
            self.scopes.append(
                _Scope(offsets, scope.narrow, _block_id(block) + scope.offsets.other, self.deck.node_count)
            )
        elif name == "ENDSUB" and len(self.scopes) > 1:
            self.submodels[scope.id] = slice(self.scopes.pop().first_node, self.deck.node_count)
        elif name in _UNREAD_ELEMENTS[:2]:
            self.deck.skipped[f"/{name}"] += 1
        elif name in _UNREAD_ELEMENTS or _LIKE_AN_ELEMENT.fullmatch(name):
            self.deck.skipped[f"/{name}"] += sum(len(cards.filled()) for cards in block.pieces)

    def _read_elements(self, block: _Block, cards: Lines, scope: _Scope) -> None:
        family, shape, counts = _ELEMENTS[block.words[0]]
        starts = record_starts(cards, np.full(len(cards), len(counts)))
        tables = [scope.fields(cards[starts + row], f"{count + (row == 0)}i10") for row, count in enumerate(counts)]
        table, offsets = np.hstack(tables), scope.offsets
        nodes = table[:, 1:][:, UPRIGHTS_LAST[shape]] if shape in UPRIGHTS_LAST else table[:, 1:]
        if shape == "vertex":  # A particle has the id of its node.
            nodes, offsets = table, offsets._replace(element=offsets.node)
        parts = np.full(len(starts), _block_id(block))
        self.deck.add_elements(Batch(cards[starts], family, shape, table[:, 0], parts, nodes), offsets)

    def _read_links(self, block: _Block, scope: _Scope) -> None:
        offsets = scope.offsets
        if block.words[0] == "RIVET":
            for line in (line for cards in block.pieces for line in cards.filled()):
                self.deck.links.append(Link(line, SPOT_WELD, scope.fields(line, "3i10")[0, 1:] + offsets.node))
            return
        card = scope.card(block, 1, "i10 3x10 x20 i10" if block.words[0] == "RBODY" else "i10 2x10 i10")
        if card[-1]:
            main_node = int(card[0]) and int(card[0]) + offsets.node
            self.sets.link(block.pieces[0][1:2], RIGID_BODY, int(card[-1]) + offsets.set, main_node)
        else:
            self.deck.skipped[f"/{block.words[0]} (without a node group)"] += 1

    def finish(self) -> Contents:
        # Those inside a submodel act before those that place the submodel.
        for block, scope in sorted(self.transforms, key=lambda transform: transform[1].id == 0):
            try:
                self._transform(block, scope)
            except UnreadSetError as unread:
                self.deck.note(f"a /TRANSFORM is not applied to the coordinates, because {unread} is not read")
        self.sets.add_links()
        return self.deck.contents()

    def _transform(self, block: _Block, scope: _Scope) -> None:
        kind, line, points = "".join(block.words[1:2]), block.line, self.deck.points
        if kind not in ("TRA", "ROT", "SYM", "SCA"):
            raise UnreadSetError(f"/TRANSFORM/{kind}")
        card = scope.card(block, 1, "i10 3r20 3i10")
        second = as_reals(scope.card(block, 2, "x10 4r20"))[1:] if kind in ("ROT", "SYM") else np.zeros(4)
        if card[0]:
            moved = self.deck.positions(self.sets.nodes(int(card[0]) + scope.offsets.set, line), line)
        elif (submodel := int(card[6]) + scope.offsets.other) in self.submodels:
            moved = np.arange(len(points))[self.submodels[submodel]]
        else:
            raise line.error(0, f"unknown submodel {submodel}")
        given = as_reals(card[1:4])
        marks = points[self.deck.positions(card[4:6][card[4:6] > 0] + scope.offsets.node, line)]
        start, end = marks if len(marks) == 2 else (given, second[:3])
        if kind == "TRA":
            points[moved] += end - start if len(marks) == 2 else given
        elif kind == "SCA":
            centre = marks[:1].sum(axis=0)
            points[moved] = centre + (points[moved] - centre) * np.where(given == 0, 1, given)
        elif kind == "ROT":
            points[moved] = rotated(points[moved], start, end - start, second[3], line)
        else:
            points[moved] = mirrored(points[moved], start, end - start, line)


def _clauses(block: _Block, scope: _Scope) -> Iterator[Members]:
    kind, offsets = block.words[1], scope.offsets
    if kind not in ("NODE", "NODENS", "PART", "GRNOD", "GENE", "GEN_INCR"):
        raise UnreadSetError(f"/GRNOD/{kind}")
    table = np.vstack([scope.fields(cards, "10i10") for cards in (block.pieces[0][1:], *block.pieces[1:])])
    if kind.startswith("GEN"):
        ranges = np.insert(table.reshape(-1, 2), 2, 1, axis=1) if kind == "GENE" else table[:, :9].reshape(-1, 3)
        yield Members("ranges", ranges[ranges[:, 1] > 0] + [offsets.node, offsets.node, 0])
        return
    for ids, remove in ((table[table > 0], False), (-table[table < 0], True)):
        if kind == "PART":
            yield Members("parts", ids + offsets.part, remove)
        elif kind == "GRNOD":
            yield Members("sets", ids + offsets.set, remove)
        else:
            yield Members("nodes", ids + offsets.node, remove)
