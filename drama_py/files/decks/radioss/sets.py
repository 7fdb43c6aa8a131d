"""OpenRadioss's groups, surfaces, lines, boxes and general sets."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np

from drama_py.files.decks.radioss.blocks import Block, Scope, block_id
from drama_py.files.decks.sets import BOX, GENERAL_SET, Members, Operation, Sets, UnreadSetError, ranges_of
from drama_py.files.text.lines import Lines, as_reals

NODE_SET, SURFACE, LINE, SUBMODEL = "node set", "surface", "line", "submodel"
_SUBSET, _MATERIAL, _PROPERTY, _BODY = "subset", "material", "property", "rigid body"
_FAMILIES = {
    key: family
    for family, keys in {
        "shells": "SHEL SHELL",
        "three-node shells": "SH3N",
        "solids": "BRIC SOLID",
        "quads": "QUAD",
        "triangles": "TRIA",
        "beams": "BEAM",
        "trusses": "TRUS TRUSS",
        "springs": "SPRI SPRING",
    }.items()
    for key in keys.split()
}
# The keywords that define sets, and the keys by which one set names others.
_GROUPS = {"GRNOD": NODE_SET, "SURF": SURFACE, "LINE": LINE, "GRPART": "part group", "SET": GENERAL_SET}
_GROUPS |= {f"GR{key}": f"group of {family}" for key, family in _FAMILIES.items()}
_NAMED = _GROUPS | {"SETCOL": GENERAL_SET, "EDGE": SURFACE, "BOX": BOX, "BOX2": BOX, "RBODY": _BODY}
_NAMED |= {
    "SUBSET": _SUBSET,
    "SUBS": _SUBSET,
    "SUBMODEL": SUBMODEL,
    "SUBM": SUBMODEL,
    "MAT": _MATERIAL,
    "PROP": _PROPERTY,
}


def define_set(block: Block, scope: Scope, sets: Sets) -> None:
    """Take note of the block if others may name it as a set."""
    name, offsets = block.words[0], scope.offsets
    if name == "GRNOD":
        sets.define((NODE_SET, block_id(block) + offsets.set), lambda: _group(block, scope))
        return
    with contextlib.suppress(ValueError):  # The mesh may not need it, and whatever does will report it as unknown.
        if name == "SET":
            offset = 0 if "COLLECT" in block.words else offsets.set
            sets.define((GENERAL_SET, block_id(block) + offset), lambda: _general(block, scope))
        elif name in _GROUPS:
            sets.define((_GROUPS[name], block_id(block) + offsets.set), lambda: _group(block, scope))
        elif name == "BOX":
            sets.define((BOX, block_id(block) + offsets.set), lambda: _box(block, scope))
        elif name == "SUBSET":
            sets.define(
                (_SUBSET, block_id(block) + offsets.set), lambda: _listed("SUBSET", _table(block, scope), scope)
            )
        elif name == "RBODY":
            sets.define(
                (_BODY, block_id(block) + offsets.set), lambda: _listed("NODE", scope.card(block, 1, "i10"), scope)
            )
        elif name in ("MAT", "PROP"):  # No part need use it.
            sets.define(
                (_NAMED[name], block_id(block) + (offsets.material if name == "MAT" else offsets.section)), list
            )
        elif name == "PART":
            part = [Members("parts", np.array([block_id(block) + offsets.part]))]
            ids = scope.card(block, 1, "3i10") + np.array([offsets.section, offsets.material, offsets.set])
            for kind, id in zip((_PROPERTY, _MATERIAL, _SUBSET), ids.tolist(), strict=True):
                sets.define((kind, id), lambda: part)


def _table(block: Block, scope: Scope) -> np.ndarray:
    return np.vstack([scope.fields(cards, "10i10") for cards in block.untitled()])


def _members(key: str, ids: np.ndarray, scope: Scope, operation: Operation = "add") -> Members:
    """What a key and its ids stand for. Rows of ids are ranges."""
    offsets, ranged = scope.offsets, ids.ndim == 2

    def shifted(offset: int) -> np.ndarray:
        return ids + (np.array([offset, offset, 0]) if ranged else offset)

    if key in ("NODE", "NODENS"):
        return Members("nodes", shifted(offsets.node), operation, ranged=ranged)
    if key == "PART":
        return Members("parts", shifted(offsets.part), operation, ranged=ranged)
    if key in _FAMILIES:
        return Members("elements", shifted(offsets.element), operation, (_FAMILIES[key],), ranged)
    if key not in _NAMED:
        raise UnreadSetError(key)
    own = {SUBMODEL: offsets.other, _MATERIAL: offsets.material, _PROPERTY: offsets.section}
    offset = 0 if key == "SETCOL" else own.get(_NAMED[key], offsets.set)
    return Members("sets", shifted(offset), operation, (_NAMED[key],), ranged)


def _listed(key: str, table: np.ndarray, scope: Scope) -> list[Members]:
    """Negative ids are taken out."""
    return [_members(key, table[table > 0], scope), _members(key, -table[table < 0], scope, "remove")]


def _segments(nodes: np.ndarray, scope: Scope, operation: Operation = "add") -> Members:
    nodes = nodes[nodes[:, 0] > 0]
    return Members("segments", np.where(nodes > 0, nodes + scope.offsets.node, 0), operation)


def _group(block: Block, scope: Scope) -> list[Members]:
    name, key = block.words[0], "".join(block.words[1:2])
    if key not in (*_NAMED, *_FAMILIES, "NODE", "NODENS", "PART", "SEG", "GENE", "GEN_INCR"):
        raise UnreadSetError(f"/{name}/{key}")
    table = _table(block, scope)
    if key == "SEG":
        return [_segments(table[:, 1:5], scope)]
    if key.startswith("GEN"):
        own = "NODE" if name == "GRNOD" else name.removeprefix("GR")
        return [_members(own, ranges_of(table, 2 if key == "GENE" else 3, 0), scope)]
    return _listed(key, np.abs(table) if name == "SURF" else table, scope)  # There a sign only turns the normals.


def _box(block: Block, scope: Scope) -> list[Members]:
    if block.words[1] == "BOX":
        return _listed("BOX", _table(block, scope), scope)
    if block.words[1] != "RECTA" or scope.card(block, 1, "3i10").any():
        raise UnreadSetError("a box that is round, skewed or given by nodes")
    return [Members("box", as_reals(np.array([scope.card(block, row, "3r20") for row in (2, 3)])))]


def _general(block: Block, scope: Scope) -> Iterator[Members]:
    """Each clause has a key with options, such as PART_G or NODE_D, and ids that run on over the next cards."""
    for word, cards in _clauses(block, scope):
        key, _, options = word.partition("_")
        operation: Operation = "remove" if "D" in options else "intersect" if "I" in options else "add"
        if key not in (*_NAMED, *_FAMILIES, "NODE", "NODENS", "PART", "SEG", "ALL") or "B" in options:
            raise UnreadSetError(word)
        table = np.vstack([_ids(lines, scope) for lines in cards])
        if key == "ALL":
            yield Members("all", operation=operation)
        elif key == "SEG":
            yield _segments(table[:, 1:5], scope, operation)
        else:
            ids = ranges_of(table, 3, 0) if "G" in options else table[table > 0]
            yield _members(key, ids, scope, operation)._replace(lenient=_NAMED.get(key) != BOX)


def _ids(cards: Lines, scope: Scope) -> np.ndarray:
    """Nine to a card, after the field of the key. Some writers put a tenth there on the cards that follow."""
    table = cards.fields(scope.layout("x10 9i10"))[:, 1:]
    first = cards.fields(scope.layout("i10"), strict=False).clip(0)
    return np.column_stack([table, first])


def _clauses(block: Block, scope: Scope) -> list[tuple[str, list[Lines]]]:
    clauses: list[tuple[str, list[Lines]]] = []
    for cards in map(Lines.filled, block.untitled()):
        keyed = np.flatnonzero(cards.leads >= ord("A")).tolist()
        if len(cards) and keyed[:1] != [0]:
            if not clauses:
                raise cards.error(0, "a set's first card needs a key, such as NODE or PART")
            clauses[-1][1].append(cards[: [*keyed, len(cards)][0]])
        for start, stop in zip(keyed, [*keyed[1:], len(cards)], strict=False):
            word = re.split(r"[\s,]", cards.text(start)[: scope.layout("x10").widths[0]].strip().upper())[0]
            clauses.append((word, [cards[start:stop]]))
    return clauses
