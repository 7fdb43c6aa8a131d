"""Nastran's rigid elements, welds and fasteners, as the nodes that each ties together."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from drama_py.files.decks.deck import Deck, Link
from drama_py.files.decks.element_table import ElementTable
from drama_py.files.decks.nastran.cards import Cards

RIGID_ELEMENTS = ("RBE1", "RBE2", "RBE3", "RBAR", "RBAR1", "RROD", "RJOINT", "RTRPLT", "RTRPLT1", "RSPLINE")
WELDS = ("CWELD", "CFAST")


class _Card(NamedTuple):
    cards: Cards
    at: int
    words: list[str]  # in capitals, and padded with blanks

    def id(self, word: str) -> int:
        value = self.cards.number(self.at, word)
        if value != int(value) or not 0 < value < 2**53:
            raise self.cards.lines.error(self.at, f"{word!r} is not an id")
        return int(value)


class Links:
    """Use it once the deck has its nodes and elements. `shift` is what a superelement adds to its ids."""

    def __init__(self, deck: Deck) -> None:
        self._deck = deck
        self._trees: dict[int, tuple[np.ndarray, Any]] = {}  # each property's elements, and a tree of their centres

    def add(self, name: str, cards: Cards, shift: int, family: str) -> None:
        for at in range(len(cards)):
            card = _Card(cards, at, [word.upper() for word in cards.words(at)] + [""] * 24)
            if name in WELDS:
                nodes = self._welded(card, name, shift, family)
            else:
                nodes = self._listed(card, _node_words(name, card.words)) + shift
            if len(nodes) >= 2:
                self._deck.links.append(Link(cards.lines[[at]], name, nodes, card.id(card.words[0]) + shift))
            elif name in WELDS:
                self._deck.skipped[name] += 1
            else:
                raise cards.lines.error(at, f"the element is cut short: an {name} ties two nodes or more")

    def _listed(self, card: _Card, words: list[str]) -> np.ndarray:
        pieces, words = [np.zeros(0, np.int64)], [word for word in words if word]
        for position, word in enumerate(words):
            if word == "THRU" and 0 < position < len(words) - 1:
                first, last = card.id(words[position - 1]), card.id(words[position + 1])
                self._deck.generated.spend(max(last - first, 0), card.cards.lines[[card.at]])
                pieces.append(np.arange(first + 1, last))
            else:
                pieces.append(np.array([card.id(word)]))
        return np.concatenate(pieces)

    @cached_property
    def _elements(self) -> ElementTable:
        return ElementTable(self._deck.batches)

    def _welded(self, card: _Card, name: str, shift: int, family: str) -> np.ndarray:
        """Its own nodes, and those of the two patches: shells named by id, or the nearest of a property."""
        words = card.words
        kind, own, patches = (
            (words[2], words[5:8], words[3:5]) if name == "CFAST" else (words[3], [words[2], *words[4:6]], words[8:10])
        )
        nodes = self._listed(card, own + words[8:24] * (kind == "GRIDID")) + shift
        elements = np.zeros(0, np.int64)
        if kind in ("ELEM", "ELEMID", "ELPAT"):
            elements = self._elements.with_ids((family,), self._listed(card, patches))
        elif kind in ("PROP", "PARTPAT"):
            line, given = card.cards.lines[[card.at]], words[8:11] if name == "CFAST" else words[16:19]
            place = np.array([card.cards.number(card.at, word) for word in given])
            place = self._deck.points[self._deck.positions(nodes[:1], line)[0]] if len(nodes) else place
            elements = np.array(
                [e for id in self._listed(card, patches).tolist() for e in self._nearest(id, place)], int
            )
        return np.concatenate([nodes, self._elements.select(elements).nodes])

    def _nearest(self, property: int, place: np.ndarray) -> list[int]:
        if property not in self._trees:
            from scipy.spatial import KDTree

            elements = np.sort(self._elements.of_parts(np.array([property])))
            centres = [
                self._deck.points[self._deck.positions(batch.nodes[rows], batch.lines[rows])].mean(axis=1)
                for batch, rows in self._elements.by_batch(elements)
            ]
            self._trees[property] = elements, KDTree(np.concatenate([np.zeros((0, 3)), *centres]))
        elements, tree = self._trees[property]
        return elements[tree.query(place)[1] :][:1].tolist()


def _node_words(name: str, words: list[str]) -> list[str]:
    if name == "RBE2":  # A real number ends the nodes: it is a coefficient of expansion.
        return [words[1], *_until(words[3:], ".")]
    if name == "RBE3":  # Each weight is followed by its components, and then by nodes.
        groups = [word for word in _until(words[4:], "UM", "ALPHA", "TREF") if word]
        return [
            words[2],
            *(word for before, word in zip([".", *groups], groups, strict=False) if "." not in before + word),
        ]
    if name == "RBE1":  # pairs of a node and its components, three to a line
        return _until([word for at, word in enumerate(words) if at % 8 in (1, 3, 5)], ".")
    if name == "RSPLINE":
        return [words[2], *words[3::2]]
    return words[1:4] if name.startswith("RTRPLT") else words[1:3]


def _until(words: list[str], *marks: str) -> list[str]:
    return words[: next((at for at, word in enumerate(words) if any(mark in word for mark in marks)), len(words))]
