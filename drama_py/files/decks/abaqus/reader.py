"""Walk through the keywords, and assemble the instances of the parts."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from drama_py.files import limits
from drama_py.files.contents import Contents
from drama_py.files.decks.abaqus.keyword import ElementKind, Keyword, element_kind, keywords, user_element_kind
from drama_py.files.decks.abaqus.model import DEFINITIONS, Model
from drama_py.files.decks.abaqus.part import Part, numbers
from drama_py.files.decks.abaqus.sets import Placed
from drama_py.files.decks.deck import ID_STRIDE, Deck, Offsets
from drama_py.files.decks.motions import rotated
from drama_py.files.text.lines import Lines, as_reals, quoted

_UNREAD_GENERATORS = ("NFILL", "NCOPY", "ELCOPY")


class _Instance(NamedTuple):
    keyword: Keyword
    part: Part


def read_abaqus(path: Path, content: bytes) -> Contents:
    reader, found = _Reader(path), keywords(path, content)
    for keyword in found:
        reader.read_keyword(keyword)
    if reader.open and found[-1].name == "ENDSTEP":  # CalculiX passes over *PART, so its decks need not end one.
        reader.deck.note(f"a *{reader.open[-1].name} is never ended")
    elif reader.open:
        raise reader.open[-1].line.error(0, f"the file is cut short: this *{reader.open[-1].name} is never ended")
    if found and found[-1].name in ("NODE", "ELEMENT") and found[-1].pieces:  # noqa: SIM102
        if (last := found[-1].pieces[-1]).ends_in_short_line():
            raise last.source.cut_short("its last line is incomplete")
    contents = reader.finish(
        sum(len(source.content) for source in {piece.source for each in found for piece in each.pieces})
    )
    if not contents.mesh.element_count and not contents.skipped:
        contents.notes.append("it holds no elements, so it may be cut short")
    return contents


class _Reader:
    def __init__(self, path: Path) -> None:
        self.deck = Deck(path, scope="instance")
        self.model = self.current = Part(self.deck)
        self.solver_model = Model(self.deck)
        self.user_kinds: dict[str, ElementKind] = {}
        self.parts: dict[str, Part] = {}
        self.instances: dict[str, _Instance] = {}
        self.open: list[Keyword] = []  # the assembly, part or instance that we are in

    def read_keyword(self, keyword: Keyword) -> None:
        name, part = keyword.name, self.current
        self.solver_model.note(keyword)
        if name == "NODE":
            part.read_nodes(keyword)
        elif name == "USERELEMENT":
            self.user_kinds[keyword.option("TYPE").upper()] = user_element_kind(keyword)
        elif name == "ELEMENT" and (kind := self._kind(keyword.option("TYPE").upper())):
            part.read_elements(keyword, kind, self._foreign_node)
        elif name in DEFINITIONS:
            part.definitions.append(keyword)
        elif name == "ELEMENT":
            count = sum(not line.text().rstrip().endswith(",") for line in keyword.data_lines())
            self.deck.skipped[f"*ELEMENT, TYPE={keyword.option('TYPE').upper()}"] += count or sum(
                map(len, keyword.pieces)
            )
            part.element_sets.setdefault(keyword.options.get("ELSET", "").upper(), []).append(np.zeros(0, np.int64))
        elif name == "ELSET":
            part.read_set(keyword)
        elif name.endswith("SECTION") and keyword.options.get("ELSET"):
            part.sections.append(keyword)
        elif name == "SYSTEM":
            part.read_system(keyword)
        elif name == "NGEN":
            part.generate_nodes(keyword)
        elif name == "ELGEN":
            part.generate_elements(keyword)
        elif name in _UNREAD_GENERATORS:
            raise keyword.line.error(0, f"*{name} is not read; export the model with its nodes and elements listed")
        elif name == "NMAP":
            self.deck.note("*NMAP is not applied to the coordinates")
        elif name == "PARAMETER" and keyword.line.source.parameters is not None:
            for line in keyword.data_lines():
                keyword.line.source.parameters.define(*line.text().partition("#")[0].partition("=")[::2])
        elif name in ("PART", "INSTANCE", "ASSEMBLY"):
            self._begin(keyword)
        elif name in ("ENDPART", "ENDINSTANCE", "ENDASSEMBLY") and self.open:
            self.open.pop()
            self.current = self.model

    def _kind(self, name: str) -> ElementKind | None:
        return self.user_kinds.get(name) or element_kind(name)

    def _begin(self, keyword: Keyword) -> None:
        self.open.append(keyword)
        if keyword.name == "ASSEMBLY":
            return
        name = keyword.option("NAME")
        if name.upper() in (self.parts if keyword.name == "PART" else self.instances):
            raise keyword.line.error(0, f"the name {quoted(name)} is repeated")
        if keyword.name == "PART":
            self.current = self.parts[name.upper()] = Part(self.deck, name)
        elif (part := self.parts.get(keyword.option("PART").upper())) is None:
            raise keyword.line.error(0, f"unknown part {quoted(keyword.option('PART'))}")
        else:
            self.current = part.copy()
            self.instances[name.upper()] = _Instance(keyword, self.current)

    def _foreign_node(self, word: str, line: Lines) -> int:
        """Instance k's nodes are k strides up, and the model's own come last: see `finish`."""
        instance, _, id = word.upper().rpartition(".")
        names = list(self.instances)
        if self.current is not self.model or instance.strip('"') not in names or not id.isdecimal() or len(id) > 10:
            raise line.error(0, f"{quoted(word)} is neither a whole number nor a node of an instance")
        return (1 + names.index(instance.strip('"'))) * ID_STRIDE + int(id)

    def finish(self, input_bytes: int) -> Contents:
        listed: list[tuple[str, Part, Keyword | None]] = [
            (keyword.option("NAME"), part, keyword) for keyword, part in self.instances.values()
        ]
        # A file of parts alone, as mesh generators write it, means each of them once.
        listed = listed or [(part.name, part, None) for part in self.parts.values()]
        listed.append(("", self.model, None))
        most = limits.UNSTORED_ITEMS + limits.GROWTH * input_bytes
        if sum(part.size for _, part, _ in listed) > most:
            raise ValueError(f"{self.deck.path}: its instances hold more items than the limit of {most} for its size")
        placed = []
        for position, (name, part, instance) in enumerate(listed):
            family = f"instance {name}" if instance else f"part {name}" if name else "the assembly"
            placed.append(Placed(name.upper(), part, family, position * ID_STRIDE))
            self._add(placed[-1], instance)
        return self.deck.contents(self.solver_model.definitions(placed))

    def _add(self, placed: Placed, instance: Keyword | None) -> None:
        _, part, family, shift = placed
        for lines, ids, points in part.nodes:
            self.deck.add_nodes(lines, ids, points if instance is None else _placed(points, instance), shift)
        zero = int(any(0 in nodes.ids for nodes in part.nodes))  # Where there is a node 0, 0 does not mean "none".
        for batch in part.typed_batches():
            if part is self.model and self.instances:
                own = (batch.nodes > 0) & (batch.nodes < ID_STRIDE)
                nodes = np.where(batch.nodes > ID_STRIDE, batch.nodes - ID_STRIDE, batch.nodes + shift * own)
                self.deck.add_elements(batch._replace(family=family, nodes=nodes))
            else:
                self.deck.add_elements(
                    batch._replace(family=family, nodes=batch.nodes + zero), Offsets(shift - zero), 1 - zero
                )


def _placed(points: np.ndarray, instance: Keyword) -> np.ndarray:
    """An instance's first data line moves it, and its second then turns it about the axis through two points."""
    for line in instance.data_lines():
        values = as_reals(numbers(line, 0, 7))[0]
        if line.word_counts()[0] <= 3:
            points = points + values[:3]
        else:
            points = rotated(points, values[:3], values[3:6] - values[:3], values[6], line)
    return points
