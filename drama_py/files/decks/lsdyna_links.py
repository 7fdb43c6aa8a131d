"""LS-DYNA's node sets, and the nodal rigid bodies and welds that tie nodes together."""

from collections.abc import Iterator

import numpy as np

from drama_py.files.decks.deck import Deck, Link
from drama_py.files.decks.lsdyna_keyword import Keyword
from drama_py.files.decks.node_sets import RIGID_BODY, SPOT_WELD, Members, NodeSets, UnreadSetError
from drama_py.files.text.lines import Lines, as_reals


def read_node_set(keyword: Keyword, sets: NodeSets) -> None:
    cards = keyword.untitled()
    id = int(cards[:1].fields(keyword.layout("i10"))[0, 0]) + keyword.offsets.set
    sets.define(id, lambda: _clauses(keyword, cards[1:].filled()))


def _clauses(keyword: Keyword, cards: Lines) -> Iterator[Members]:
    offsets = keyword.offsets
    if keyword.has("GENERAL"):
        yield from (_general_clause(keyword, card) for card in cards)
    elif keyword.has("GENERATE"):
        stepped = keyword.has("INCREMENT")
        table = cards.fields(keyword.layout("3i10" if stepped else "8i10"))
        ranges = table if stepped else np.insert(table.reshape(-1, 2), 2, 1, axis=1)
        yield Members("ranges", ranges[ranges[:, 1] > 0] + [offsets.node, offsets.node, 0])
    elif keyword.has("ADVANCED") or keyword.has("INTERSECT"):
        raise UnreadSetError(f"*{keyword.name}")
    else:
        ids = cards.fields(keyword.layout("i10" if keyword.has("COLUMN") else "8i10"))
        ids = ids[ids != 0]
        yield Members("sets", ids + offsets.set) if keyword.has("ADD") else Members("nodes", ids + offsets.node)


def _general_clause(keyword: Keyword, card: Lines) -> Members:
    fields, offsets = keyword.layout("x10 7i10"), keyword.offsets
    option = card.field_texts(0, fields)[0].upper()
    if option == "ALL":
        return Members("ranges", np.array([[1, np.iinfo(np.int64).max, 1]]))
    kind, remove = option.removeprefix("D"), option.startswith("D")
    if kind not in ("NODE", "PART", "SET_NODE"):
        raise UnreadSetError(option)
    ids = card.fields(fields)[0]
    ids = ids[ids != 0]
    if kind == "NODE":
        return Members("nodes", ids + offsets.node, remove)
    return (
        Members("parts", ids + offsets.part, remove) if kind == "PART" else Members("sets", ids + offsets.set, remove)
    )


def _records(cards: Lines, length: int) -> Lines:
    return cards[::length].filled()


def read_rigid_bodies(keyword: Keyword, sets: NodeSets) -> None:
    keyword.untitled()
    cards, titled = keyword.cards, int(keyword.has("TITLE"))
    while len(cards[titled:].filled()):
        cards = cards[titled:]
        part, _, set_id, main_node = cards[:1].fields(keyword.layout("i10 x10 2i10"))[0].tolist()
        if part or set_id:
            main_node = abs(main_node) + keyword.offsets.node if main_node else 0
            sets.link(cards[:1], RIGID_BODY, (set_id or part) + keyword.offsets.set, main_node)
        length = 1 + keyword.has("SPC")
        if keyword.has("INERTIA"):  # Its first card says whether a fourth gives local axes.
            length += 3 + bool(as_reals(cards[length : length + 1].fields(keyword.layout("4x10 r10"))).any())
        cards = cards[length + keyword.has("OVERRIDE") + keyword.has("THERMAL") :]


def read_spot_welds(keyword: Keyword, deck: Deck) -> None:
    """Spot welds and rivets between two nodes."""
    cards, length = keyword.untitled(), 1 + keyword.has("FILTERED")
    # Under the ID option some writers give each weld an id card, which has no second node, and some only the first.
    if keyword.has("ID") and (cards[length : length + 1].fields(keyword.layout("2i10"), strict=False)[:, 1] <= 0).any():
        length += 1
    lines = _records(cards, length)
    pairs = lines.fields(keyword.layout("2i10"))
    lines.require((pairs > 0).all(axis=1), "a spot weld needs two nodes")
    deck.links += [Link(line, SPOT_WELD, pair) for line, pair in zip(lines, pairs + keyword.offsets.node, strict=True)]


def read_generalized_welds(keyword: Keyword, sets: NodeSets) -> None:
    cards = keyword.untitled()
    one_to_a_keyword = keyword.has("CROSS") or keyword.has("COMBINED")
    for line in _records(cards, len(cards) if one_to_a_keyword else 2 + keyword.has("ID")):
        sets.link(line, SPOT_WELD, int(line.fields(keyword.layout("i10"))[0, 0]) + keyword.offsets.set)
