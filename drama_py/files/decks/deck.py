"""Collect a deck's nodes and elements under its own ids, check them, and make the mesh."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drama_py.files.contents import Contents
from drama_py.files.decks.collapse import true_shapes
from drama_py.files.text.lines import Lines
from drama_py.mesh.cells import joined_labels
from drama_py.mesh.checks import Labels, labels
from drama_py.mesh.elements import Elements
from drama_py.mesh.ids import IdIndex, first_repeat
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.shapes import VIRTUAL

# Ids that a deck keeps apart and a mesh cannot, such as shell 1 and beam 1, differ by multiples of this.
ID_STRIDE = 10**10


class Offsets(NamedTuple):
    """What an include or a submodel adds to the ids in it."""

    node: int = 0
    element: int = 0
    part: int = 0
    set: int = 0
    other: int = 0

    def plus(self, inner: Sequence[int]) -> "Offsets":
        return Offsets(*(mine + int(added) for mine, added in zip(self, inner, strict=True)))


NO_OFFSETS = Offsets()


class Nodes(NamedTuple):
    lines: Lines
    ids: np.ndarray
    points: np.ndarray


class Batch(NamedTuple):
    """Elements of one shape, with the line that each begins on."""

    lines: Lines
    family: str  # ids are unique within a family
    shape: str
    ids: np.ndarray
    types: Any  # part ids, one name for all, or Labels
    nodes: np.ndarray  # ids; 0 where absent


class Link(NamedTuple):
    """A constraint that ties nodes together."""

    line: Lines
    type: str
    nodes: np.ndarray
    id: int | None = None


class Deck:
    """What a reader has found so far. With `scoped`, node ids carry their instance as a multiple of ID_STRIDE."""

    def __init__(self, path: Path, scoped: bool = False) -> None:
        self.path, self._scoped = path, scoped
        self.node_count = 0
        self.batches: list[Batch] = []
        self.links: list[Link] = []
        self.skipped: Counter[str] = Counter()
        self.notes: list[str] = []
        self._nodes: list[Nodes] = []

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def add_nodes(self, lines: Lines, ids: np.ndarray, points: np.ndarray, offset: int = 0) -> None:
        lines.require(ids > 0, "a node needs a positive id")
        self._nodes.append(Nodes(lines, ids + offset, points))
        self.node_count += len(ids)

    def add_elements(self, batch: Batch, offsets: Offsets = NO_OFFSETS) -> None:
        batch.lines.require(batch.ids > 0, "an element needs a positive id")
        if isinstance(batch.types, np.ndarray):
            batch.lines.require(batch.types > 0, "an element needs a positive part id")
        given = batch.types + offsets.part if isinstance(batch.types, np.ndarray) else batch.types
        types = labels(given, len(batch.ids), "type", "elements")
        for shape, rows, nodes in true_shapes(batch.shape, batch.nodes):
            lines = batch.lines[rows]
            if nodes.min() <= 0:
                row, column = np.argwhere(nodes <= 0)[0]
                raise lines.error(row, f"element {batch.ids[rows[row]]} is cut short: it lacks its node {column + 1}")
            ids, chosen = batch.ids[rows] + offsets.element, Labels(types.names, types.codes[rows])
            self.batches.append(Batch(lines, batch.family, shape, ids, chosen, nodes + offsets.node))

    # The rest is for when every node has been added.

    @cached_property
    def node_ids(self) -> np.ndarray:
        if not self.node_count:
            raise ValueError(f"{self.path} holds no nodes{''.join(f'; {note}' for note in self.notes)}")
        return self._unique("node", [(nodes.lines, nodes.ids) for nodes in self._nodes])

    @cached_property
    def points(self) -> np.ndarray:
        """The coordinates, which a reader may still move."""
        return np.concatenate([np.zeros((0, 3)), *(nodes.points for nodes in self._nodes)])

    @cached_property
    def _index(self) -> IdIndex:
        return IdIndex(self.node_ids)

    def positions(self, ids: np.ndarray, lines: Lines) -> np.ndarray:
        """Where the nodes with these ids stand. `lines` has one line for all, or one for each row."""
        found = self._index.find(ids) if self.node_count else np.full(ids.shape, -1)
        if found.min(initial=0) < 0:
            where = tuple(np.argwhere(found < 0)[0])
            raise lines.error(min(where[0], len(lines) - 1), f"unknown node {self._shown(ids[where])}")
        return found

    def contents(self) -> Contents:
        by_shape: dict[str, list[tuple[Batch, np.ndarray]]] = defaultdict(list)
        shifts, next_id = self._family_shifts()
        for batch in self.batches:
            by_shape[batch.shape].append((batch, batch.ids + shifts[batch.family]))
        blocks = [
            Elements(
                shape,
                np.concatenate([self.positions(batch.nodes, batch.lines) for batch, _ in members]),
                joined_labels([batch.types for batch, _ in members]),
                ids=np.concatenate([ids for _, ids in members]),
            )
            for shape, members in by_shape.items()
        ]
        blocks += self._virtual_blocks(shifts.get(VIRTUAL, 0), next_id)
        node_ids = self._final_node_ids()
        if not np.isfinite(self.points).all():
            raise ValueError(f"{self.path}: a transformation makes coordinates that are not finite")
        return Contents(Mesh(self.points, blocks, node_ids=node_ids), skipped=dict(self.skipped), notes=self.notes)

    def _shown(self, id: int) -> int:
        return id % ID_STRIDE if self._scoped and id > 0 else id

    def _unique(self, item: str, pieces: Sequence[tuple[Lines, np.ndarray]]) -> np.ndarray:
        ids = np.concatenate([ids for _, ids in pieces])
        if repeat := first_repeat(ids):
            starts = np.cumsum([0, *(len(ids) for _, ids in pieces)])
            holders = np.searchsorted(starts, repeat, "right") - 1
            first, second = (pieces[piece][0][[at - starts[piece]]] for piece, at in zip(holders, repeat, strict=True))
            file = "" if first.source is second.source else f" of {first.source.path}"
            cause = (
                f"{item} id {self._shown(ids[repeat[0]])} is repeated; it is first on line {first.rows[0] + 1}{file}"
            )
            raise second.error(0, cause)
        return ids

    def _family_shifts(self) -> tuple[dict[str, int], int]:
        """What to add to each family's ids so that all are unique, and the next id that is free."""
        families: dict[str, list[tuple[Lines, np.ndarray]]] = defaultdict(list)
        for batch in self.batches:
            families[batch.family].append((batch.lines, batch.ids))
        for link in self.links:
            if link.id is not None:
                families[VIRTUAL].append((link.line, np.array([link.id])))
        ids = {name: self._unique("element", pieces) for name, pieces in families.items()}
        highest = max((int(own.max()) for own in ids.values()), default=0)
        stride = max(ID_STRIDE, 10 ** len(str(highest)))
        shifts, kept, shifted = dict.fromkeys(ids, 0), np.zeros(0, np.int64), []
        for name, own in ids.items():
            if len(kept) and np.isin(own, kept).any():
                shifted.append(name)
                shifts[name] = stride * len(shifted)
            else:
                kept = np.concatenate([kept, own])
        highest = max((int(own.max()) + shifts[name] for name, own in ids.items()), default=0)
        if highest + len(self.links) >= 2**63:
            raise ValueError(f"{self.path}: its element ids are too large to be made unique in 64 bits")
        if shifted:
            listed = ", ".join(f"{shifts[name]} to those of {name}" for name in shifted[:3])
            self.note(f"to make element ids unique, added {listed}{', and so on' * (len(shifted) > 3)}")
        return shifts, highest + 1

    def _final_node_ids(self) -> np.ndarray:
        if not self._scoped:
            return self.node_ids
        if not first_repeat(own := self.node_ids % ID_STRIDE):
            return own
        self.note(f"to make node ids unique, added {ID_STRIDE} for each instance after the first")
        return self.node_ids

    def _virtual_blocks(self, shift: int, next_id: int) -> list[Elements]:
        """The links in blocks of like length, so that one large rigid body does not pad every spot weld."""
        by_length: dict[int, list[tuple[np.ndarray, str, int]]] = defaultdict(list)
        for link in self.links:
            nodes = self.positions(np.array(list(dict.fromkeys(link.nodes.tolist())), np.int64), link.line)
            if len(nodes):
                id = next_id if link.id is None else link.id + shift
                next_id += link.id is None
                by_length[((len(nodes) - 1).bit_length() + 1) // 2].append((nodes, link.type, id))
        blocks = []
        for _, members in sorted(by_length.items()):
            rows, types, ids = zip(*members, strict=True)
            table = np.empty((len(rows), max(map(len, rows))), np.int32)
            for padded, row in zip(table, rows, strict=True):
                padded[: len(row)], padded[len(row) :] = row, row[-1]
            blocks.append(Elements(VIRTUAL, table, list(types), ids=ids))
        return blocks
