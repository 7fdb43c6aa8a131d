"""Node sets, which are worked out only if a rigid body, a weld or a transformation uses them."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from drama_py.files import limits
from drama_py.files.decks.deck import Deck, Link
from drama_py.files.text.lines import Lines

RIGID_BODY, SPOT_WELD = "rigid_body", "spot_weld"


class Members(NamedTuple):
    """One clause of a set: ids of nodes, parts or sets, or rows of first id, last id and step."""

    kind: Literal["nodes", "parts", "sets", "ranges"]
    values: np.ndarray
    remove: bool = False


class UnreadSetError(Exception):
    """The set is defined in a way that is not read, such as by a box."""


class NodeSets:
    def __init__(self, deck: Deck) -> None:
        self._deck = deck
        self._definitions: dict[int, list[Callable[[], Iterable[Members]]]] = defaultdict(list)
        self._known: dict[int, np.ndarray] = {}
        self._waiting: list[tuple[Lines, str, int, int]] = []

    def define(self, id: int, clauses: Callable[[], Iterable[Members]]) -> None:
        self._definitions[id].append(clauses)

    def link(self, line: Lines, type: str, set_id: int, main_node: int = 0) -> None:
        """Tie together the nodes of a set, which may be defined later, and a main node unless that is 0."""
        self._waiting.append((line, type, set_id, main_node))

    def add_links(self) -> None:
        for line, type, set_id, main_node in self._waiting:
            try:
                nodes = self.nodes(set_id, line)
            except UnreadSetError as unread:
                self._deck.skipped[f"{type} (on a node set by {unread})"] += 1
            else:
                self._deck.links.append(Link(line, type, np.insert(nodes, 0, main_node) if main_node else nodes))

    def nodes(self, id: int, line: Lines, depth: int = 0) -> np.ndarray:
        """The ids of the nodes in the set that `line` uses."""
        if id not in self._definitions:
            raise line.error(0, f"unknown node set {id}")
        if depth > limits.NESTING:
            raise line.error(0, f"node set {id} contains itself, or is nested over {limits.NESTING} deep")
        if id not in self._known:
            nodes = np.zeros(0, np.int64)
            for clauses in self._definitions[id]:
                for clause in clauses():
                    named = self._named(clause, line, depth)
                    nodes = nodes[~np.isin(nodes, named)] if clause.remove else np.concatenate([nodes, named])
            self._known[id] = nodes[np.sort(np.unique(nodes, return_index=True)[1])]
        return self._known[id]

    @cached_property
    def _sorted_ids(self) -> np.ndarray:
        return np.sort(self._deck.node_ids)

    def _named(self, clause: Members, line: Lines, depth: int) -> np.ndarray:
        found = [np.zeros(0, np.int64)]
        if clause.kind == "nodes":
            found.append(clause.values)
        elif clause.kind == "sets":
            found += [self.nodes(id, line, depth + 1) for id in clause.values.tolist()]
        elif clause.kind == "parts":
            for batch in self._deck.batches:
                codes = [code for code, name in enumerate(batch.types.names) if name in clause.values.tolist()]
                found.append(np.unique(batch.nodes[np.isin(batch.types.codes, codes)]))
        else:  # A range takes the nodes that exist, so its length costs nothing.
            for first, last, step in clause.values.tolist():
                ids = self._sorted_ids
                inside = ids[np.searchsorted(ids, first) : np.searchsorted(ids, last, "right")]
                found.append(inside[(inside - first) % max(step, 1) == 0])
        return np.concatenate(found)
