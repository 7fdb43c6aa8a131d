"""A deck as a list of keywords with their cards, in the wide or the narrow format."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drama_py.files.decks.deck import NO_OFFSETS, Offsets
from drama_py.files.text.includes import Includes
from drama_py.files.text.lines import Layout, Lines, Source, layout, quoted
from drama_py.files.text.parameters import Parameters

_BANNER = b"Copyright>"


class Block(NamedTuple):
    words: list[str]  # of the keyword, in capitals
    line: Lines
    pieces: list[Lines]  # its cards, which includes may spread over files

    def untitled(self) -> list[Lines]:
        return [self.pieces[0][1:], *self.pieces[1:]]


class Scope(NamedTuple):
    """The model, or a submodel in it."""

    offsets: Offsets = NO_OFFSETS
    narrow: bool = False
    id: int = 0
    first_node: int = 0
    first_element: int = 0

    def layout(self, wide: str) -> Layout:
        return layout(re.sub(r"(?<=[irx])\d+", _narrowed, wide) if self.narrow else wide)

    def fields(self, cards: Lines, wide: str) -> np.ndarray:
        return cards.fields(self.layout(wide))

    def card(self, block: Block, position: int, wide: str) -> np.ndarray:
        """One card's fields, counting from the title; zeros if it is absent."""
        return block.pieces[0].card(position, self.layout(wide))


def _narrowed(width: re.Match[str]) -> str:
    return str(int(width[0]) * 4 // 5)


def blocks_of_deck(path: Path, content: bytes) -> list[Block]:
    source = Source(path, content, parameters=Parameters())
    blocks: list[Block] = []
    ended = _collect_blocks(source, Includes(path), blocks)
    if not ended and any(block.words[0] == "BEGIN" for block in blocks):
        raise source.cut_short("it has /BEGIN but no /END")
    if not ended and blocks and blocks[-1].pieces[-1].ends_in_short_line():
        raise source.cut_short("its last line is incomplete")
    for block in blocks:  # A parameter may be defined after its use.
        if block.words[0] == "PARAMETER":
            _read_parameter(block)
    return blocks


def _collect_blocks(source: Source, includes: Includes, blocks: list[Block]) -> bool:
    """Add the blocks of a file and of its includes. Returns whether the file ends with /END."""
    lines = source.lines(comments="$")
    lines = lines[~lines.beginning_with(_BANNER)]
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
            blocks.append(Block([word.strip() for word in text.upper().lstrip("/").split("/")], line, [cards[:0]]))
    _extend(blocks, cards[start:])
    return False


def _extend(blocks: list[Block], cards: Lines) -> None:
    if blocks and len(cards):
        pieces = blocks[-1].pieces
        pieces[:] = [*filter(len, pieces), cards]


def _read_parameter(block: Block) -> None:
    cards, parameters = block.pieces[0][1:].filled(), block.line.source.parameters
    if len(cards) and parameters is not None:
        name, *rest = " ".join(cards.text(position) for position in range(len(cards))).split(None, 1)
        parameters.define(name[:10], name[10:] + "".join(rest).replace("^", "**"))


def block_id(block: Block) -> int:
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
