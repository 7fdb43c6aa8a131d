"""The cost model: the application's phases, the size of its state, and the machine it runs on."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from costmodel import costfile, rates
from costmodel.links import LinkTable
from costmodel.machine import Machine
from costmodel.phase import LINK_TABLES, WORK_TABLES, Phase
from costmodel.prices import Label, Prices, by_name, type_name
from drama_text.textfile import PathLike
from drama_text.tomlfile import read_toml

DEFAULT_SPEED = 1e9  # operations a second that one core sustains in an element loop
DEFAULT_BANDWIDTH = 1e9  # bytes a second: one rank's share of its node's network adapter
DEFAULT_ELEMENT_BYTES = 480.0  # 60 doubles: stresses and history at a few integration points
DEFAULT_NODE_BYTES = 96.0  # 12 doubles: position, velocity, force and mass
UNIFORM_ELEMENT_OPS = 1000.0
UNIFORM_HALO_BYTES = 48.0


class Tables(NamedTuple):
    """A model's numbers as arrays over E element types and N node types."""

    element_ops: np.ndarray  # [phases, E]
    node_ops: np.ndarray  # [phases, N]
    element_node: LinkTable
    node_node: LinkTable | None  # None where no phase has such links
    element_element: LinkTable | None  # likewise
    element_bytes: np.ndarray  # [E]; NaN where not given, as the default depends on whether the element is virtual
    node_bytes: np.ndarray  # [N]
    priced: np.ndarray  # [E] bool: some phase's element_ops names the type, even with 0


class CostModel:
    """What a time step and a migration cost. The arguments are checked and copied; treat a model as immutable.

    Args:
        phases: the stretches of a time step between synchronisations.
        speed: operations a second, for all parts or for each; or a dict of those by phase name, as where a GPU
            runs one phase. A part of speed 0 gets no work.
        bandwidth: bytes a second, for all pairs of parts or as a matrix whose diagonal is ignored. By default 1e9.
        latency: seconds for each neighbour in each phase, in the same forms. By default 0.
        element_bytes: the state that moves with an element of each type. Types not named have 480 bytes
            if they are real and none if they are virtual.
        node_bytes: the state that moves with a node of each type; 96 bytes for types not named.
        machine: a description of the network, in place of `bandwidth` and `latency`, which are then None.
        memory: a limit on the state bytes of a part's elements and nodes, for all parts or for each.

    Raises:
        ValueError: if there is no phase, two phases have one name, a number is negative, or the arguments that are
            given by part differ in their number of parts.

    Examples:
        >>> fe = drama.Phase("fe", {"line": 1000}, element_node={("line", "node"): 8})
        >>> costs = drama.CostModel([fe], speed=[2e9, 1e9])  # Part 0 is faster.
        >>> lines = drama.Elements("line", np.arange(90)[:, None] + [0, 1])
        >>> np.bincount(drama.partition(drama.Mesh(None, [lines]), costs, 2).elements)
        array([60, 30])
    """

    def __init__(
        self,
        phases: Iterable[Phase],
        speed: Any = DEFAULT_SPEED,
        bandwidth: Any = None,
        latency: Any = None,
        element_bytes: Mapping[Any, float] | None = None,
        node_bytes: Mapping[Any, float] | None = None,
        machine: Machine | None = None,
        memory: Any = None,
    ) -> None:
        self.phases = _checked_phases(phases)
        self.speed = rates.speeds(speed, [phase.name for phase in self.phases])
        self.memory = None if memory is None else rates.per_part(memory, "memory", unlimited=True)
        self.machine = machine
        self.bandwidth: Any = None
        self.latency: Any = None
        if machine is None:
            self.bandwidth = rates.bandwidths(DEFAULT_BANDWIDTH if bandwidth is None else bandwidth)
            self.latency = rates.latencies(0 if latency is None else latency)
        elif not isinstance(machine, Machine):
            raise ValueError(f"machine is a {type(machine).__name__}, not a Machine; Machine.load reads a file")
        elif bandwidth is not None or latency is not None:
            raise ValueError("machine gives every link its bandwidth and latency, so leave those two out")
        self.element_bytes: Mapping[Any, float] = Prices(element_bytes, "element_bytes")
        self.node_bytes: Mapping[Any, float] = Prices(node_bytes, "node_bytes")
        if len(set((sizes := self._sizes).values())) > 1:
            listed = ", ".join(f"{name} for {parts}" for name, parts in sizes.items())
            raise ValueError(f"the machine is described for different numbers of parts: {listed}")

    @classmethod
    def uniform(cls, element_labels: Iterable[Label], node_labels: Iterable[Label]) -> "CostModel":
        """What `costs=None` means: one phase, in which all elements cost the same and need their nodes."""
        ops = dict.fromkeys(element_labels, UNIFORM_ELEMENT_OPS)
        links = {(element, node): UNIFORM_HALO_BYTES for node in node_labels for element in ops}
        return cls([Phase("compute", element_ops=ops, element_node=links)])

    @classmethod
    def load(cls, path: PathLike) -> "CostModel":
        """Read a costs file."""
        document = read_toml(path)
        try:
            return cls(**costfile.arguments(document))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def save(self, path: PathLike) -> None:
        """Write a costs file, which appears whole or not at all."""
        costfile.write(path, self._arguments())

    def replace(self, **changes: Any) -> "CostModel":
        """A model with some of the constructor's arguments changed. A new network replaces the old, in either form."""
        kept = self._arguments()
        if changes.get("machine") is not None:
            kept |= {"bandwidth": None, "latency": None}
        elif changes.get("bandwidth") is not None or changes.get("latency") is not None:
            kept["machine"] = None
        return CostModel(**kept | changes)

    def speeds(self, parts: int) -> np.ndarray:
        """The operations a second of each part. Where they differ by phase, this is their geometric mean."""
        self.check_parts(parts)
        if not isinstance(self.speed, dict):
            return np.full(parts, self.speed)
        return (self.phase_speeds(parts) ** (1 / len(self.phases))).prod(axis=0)

    def phase_speeds(self, parts: int) -> np.ndarray:
        """The operations a second as [phases, parts]."""
        self.check_parts(parts)
        speeds = np.empty((len(self.phases), parts))
        for phase, each in enumerate(self._speed_by_phase()):
            speeds[phase] = each
        return speeds

    def memories(self, parts: int) -> np.ndarray:
        """The limit on each part's state bytes, infinite where there is none."""
        self.check_parts(parts)
        return np.full(parts, np.inf if self.memory is None else self.memory)

    def check_parts(self, parts: int) -> None:
        """Raise a ValueError if the machine is described for another number of parts."""
        for name, size in self._sizes.items():
            if size != parts:
                raise ValueError(f"{name} is given for {size} parts, but there are {parts}")

    def link(self, senders: Any, receivers: Any) -> tuple[np.ndarray, np.ndarray]:
        """The latency and the bandwidth between parts, for arrays of them that broadcast together."""
        if self.machine is not None:
            return self.machine.link(senders, receivers)
        return rates.for_pairs(self.latency, senders, receivers), rates.for_pairs(self.bandwidth, senders, receivers)

    @property
    def uniform_network(self) -> bool:
        """Whether all pairs of different parts have the same link."""
        if self.machine is not None:
            return self.machine.uniform
        return rates.same_for_all_pairs(self.bandwidth) and rates.same_for_all_pairs(self.latency)

    def tables(self, element_labels: Sequence[Label], node_labels: Sequence[Label]) -> Tables:
        """The model's numbers for these types, in this order."""
        elements, nodes = [type_name(label) for label in element_labels], [type_name(label) for label in node_labels]
        priced = set().union(*(by_name(phase.element_ops) for phase in self.phases))
        node_node = any(phase.node_node for phase in self.phases)
        element_element = any(phase.element_element for phase in self.phases)
        return Tables(
            element_ops=np.array([_row(phase.element_ops, elements, 0.0) for phase in self.phases]),
            node_ops=np.array([_row(phase.node_ops, nodes, 0.0) for phase in self.phases]),
            element_node=self._links("element_node", elements, nodes),
            node_node=self._links("node_node", nodes, nodes) if node_node else None,
            element_element=self._links("element_element", elements, elements) if element_element else None,
            element_bytes=_row(self.element_bytes, elements, np.nan),
            node_bytes=_row(self.node_bytes, nodes, DEFAULT_NODE_BYTES),
            priced=np.array([name in priced for name in elements], dtype=bool),
        )

    def fingerprint(self) -> bytes:
        """A short digest that is the same for equal models, in any process."""
        return self._fingerprint

    @cached_property
    def _fingerprint(self) -> bytes:
        tables = [getattr(phase, table) for phase in self.phases for table in WORK_TABLES + LINK_TABLES]
        entries = [sorted(by_name(table).items()) for table in (*tables, self.element_bytes, self.node_bytes)]
        network = (self.bandwidth, self.latency) if self.machine is None else ()
        memory = () if self.memory is None else (self.memory,)
        speeds = self.speed.values() if isinstance(self.speed, dict) else (self.speed,)
        numbers = [np.asarray(value, dtype="<f8") for value in (*speeds, *network, *memory)]
        machine = None if self.machine is None else self.machine.fingerprint()
        phases = [(phase.name, phase.shared_node_ops) for phase in self.phases]
        described = ascii((phases, entries, [a.shape for a in numbers], machine))
        return hashlib.blake2b(b"".join([described.encode(), *(a.tobytes() for a in numbers)]), digest_size=16).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CostModel) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in self._arguments().items() if value is not None)
        return f"CostModel({', '.join(given)})"

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in costfile.MODEL_KEYS}

    def _speed_by_phase(self) -> list[Any]:
        return list(self.speed.values()) if isinstance(self.speed, dict) else [self.speed] * len(self.phases)

    @cached_property
    def _sizes(self) -> dict[str, int]:
        speed = max(self._speed_by_phase(), key=np.ndim)
        values = {"speed": speed, "bandwidth": self.bandwidth, "latency": self.latency, "memory": self.memory}
        sizes = {name: len(value) for name, value in values.items() if isinstance(value, np.ndarray)}
        return sizes if self.machine is None else sizes | {"machine": self.machine.parts}

    def _links(self, table: str, users: list[str], needed: list[str]) -> LinkTable:
        rows, columns = _positions(users), _positions(needed)
        by_phase = [
            {
                row * len(needed) + column: size
                for (user, other), size in by_name(getattr(phase, table)).items()
                for row in rows.get(user, ())
                for column in columns.get(other, ())
            }
            for phase in self.phases
        ]
        return LinkTable.of(len(users), len(needed), by_phase)


def _checked_phases(phases: Any) -> tuple[Phase, ...]:
    listed = tuple(phases) if isinstance(phases, Iterable) else (phases,)
    if not listed:
        raise ValueError("a cost model needs at least one phase")
    names = set()
    for position, phase in enumerate(listed):
        if not isinstance(phase, Phase):
            raise ValueError(f"phases[{position}] is a {type(phase).__name__}, not a Phase")
        if phase.name in names:
            raise ValueError(f"two phases are named {phase.name!r}")
        names.add(phase.name)
    return listed


def _row(prices: Mapping[Any, float], names: list[str], default: float) -> np.ndarray:
    known = by_name(prices)
    return np.array([known.get(name, default) for name in names], dtype=np.float64)


def _positions(names: list[str]) -> dict[str, list[int]]:
    """Where each name stands; a mesh may hold both 3 and "3"."""
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        positions.setdefault(name, []).append(position)
    return positions
