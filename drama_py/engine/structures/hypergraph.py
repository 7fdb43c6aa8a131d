"""The finest level, on which the cost is exact: vertices that have owners, and nets that tie them together.

A net is an object that parts exchange: a node, or an element that its neighbours need. One of its
pins holds it. Every other pin needs it, in the way that the pin's link says.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step, wide
from drama_py.compiled.rows import take
from drama_py.exchange.plan import Plan
from drama_py.exchange.team import Team

HUB = 1024  # a net with more pins is taken to be needed everywhere, whatever moves
HOLDS = 0  # the link of the pin that holds a net
PHASE_BITS = 16  # Further phases share a bit with an earlier one when graphs are built.
LINK_CLASSES = 10  # links beyond this many share a bit with a similar one when moves are estimated
# A real element always pulls on its nodes, by this share of the largest link, so that parts are compact even where
# no phase asks for it.
LEAST_PULL = 0.01
# Where only faces or edges carry data, a staircase costs no more than a straight boundary, but cuts more of them.
PULL_BESIDE_FACES = 0.6


class Links(NamedTuple):
    """The ways in which a pin can need a net. A set of links is a bit mask."""

    sizes: np.ndarray  # (links, phases): the bytes needed
    bits: np.ndarray  # int32; each link's bit
    phases: np.ndarray  # uint16; for each link, a bit for every phase that it takes part in
    anchors: int  # the set of links from real elements, one of which a node's owner must have
    set_sizes: np.ndarray  # (sets, phases): the largest size that a set asks for
    set_totals: np.ndarray  # the same, summed over the phases

    @property
    def bypass_nodes(self) -> bool:
        """Whether parts exchange something, but no real element needs its nodes."""
        return not self.sizes[self.bits & self.anchors != 0].any() and bool(self.sizes.any())


class Hypergraph(NamedTuple):
    """A rank's own vertices, elements before nodes, with all the pins of their nets. Other pins are ghosts."""

    vertex_starts: np.ndarray  # uint32
    nets: np.ndarray  # uint32; the nets of each own vertex
    net_starts: np.ndarray  # uint32
    pins: np.ndarray  # uint32; the vertices of each net
    pin_links: np.ndarray  # uint16
    holders: np.ndarray  # uint32; by net
    elements: int  # how many of the own vertices are elements
    node_nets: int  # how many of the nets are nodes; they come first
    work: np.ndarray  # float64 (vertices, phases); these four are as in a Graph
    state: np.ndarray
    home: np.ndarray
    fixed: np.ndarray


# From each own vertex's cluster and their number to the middle of each cluster, or None if the mesh has no points.
Locate = Callable[[np.ndarray, int], np.ndarray | None]


class FinestLevel(NamedTuple):
    """A hypergraph with its links and the plan that fills its ghosts."""

    hypergraph: Hypergraph
    links: Links
    team: Team
    ghosts: Plan
    rim: np.ndarray  # int32: the nets that have a ghost among their pins
    face_nodes: np.ndarray  # uint8, by own element: the fewest nodes on one of its faces; 0 if it has none
    locate: Locate = lambda clusters, count: None

    @property
    def own(self) -> int:
        return len(self.hypergraph.work)

    def points(self) -> np.ndarray | None:
        """Where each own vertex lies."""
        return self.locate(np.arange(self.own, dtype=np.int32), self.own)

    def renumbered_locate(self, numbers: np.ndarray) -> Locate:
        """`locate` for a level in which the own vertices have these numbers. It does not keep this one alive."""
        locate = self.locate
        return lambda clusters, count: locate(take(clusters, numbers), count)

    def with_ghosts(self, owners: np.ndarray) -> np.ndarray:
        """A copy of the own vertices' owners, followed by those of the ghosts. Collective."""
        everyone = np.concatenate([owners, self.ghosts.copies], dtype=np.int32)
        self.ghosts.update(everyone)
        return everyone


class Pins(NamedTuple):
    """Pins as a plain list, each vertex given by its rank and its index there."""

    nets: np.ndarray
    ranks: np.ndarray
    vertices: np.ndarray
    links: np.ndarray


def describe_links(sizes: np.ndarray, anchoring: np.ndarray) -> Links:
    """Links of the given sizes, of which the first is HOLDS."""
    pull, share = sizes.copy(), LEAST_PULL if sizes[anchoring].any() else PULL_BESIDE_FACES
    pull[anchoring & ~sizes.any(axis=1), 0] = share * sizes.max() if sizes.any() else 1.0
    classes = np.arange(len(sizes))
    if len(sizes) > LINK_CLASSES:
        traits = np.unique(pull > 0, axis=0, return_inverse=True)[1].ravel() % (LINK_CLASSES // 2 - 1)
        classes = np.where(classes == HOLDS, HOLDS, 1 + 2 * traits + anchoring)
    set_sizes = np.zeros((1, sizes.shape[1]))
    for each in range(classes.max() + 1):
        set_sizes = np.concatenate([set_sizes, np.maximum(set_sizes, pull[classes == each].max(axis=0, initial=0))])
    bits = (1 << classes).astype(np.int32)
    taking_part = (pull > 0) | (np.arange(len(sizes)) == HOLDS)[:, np.newaxis]  # The holder takes part in every phase.
    phases = np.bitwise_or.reduce(taking_part << np.arange(sizes.shape[1]) % PHASE_BITS, axis=1).astype(np.uint16)
    return Links(sizes, bits, phases, int(np.bitwise_or.reduce(bits[anchoring])), set_sizes, set_sizes.sum(axis=1))


@step
def pin_count(hypergraph: Hypergraph, net: int) -> int:
    return wide(hypergraph.net_starts[net + 1]) - hypergraph.net_starts[net]


@step
def is_free(hypergraph: Hypergraph, v: int) -> bool:
    """Whether this rank may move the vertex."""
    return v < len(hypergraph.fixed) and hypergraph.fixed[v] < 0


@step
def is_real(hypergraph: Hypergraph, links: Links, slot: int) -> bool:
    """Whether the pin in this slot is a real element that uses the net as a node."""
    return links.bits[hypergraph.pin_links[slot]] & links.anchors != 0


@lean_kernel
def fill_pins(hypergraph: Hypergraph, links: np.ndarray, extra: Pins) -> None:
    """Fill in the nets' side from the vertices' side, whose links are given, and from `extra` local pins."""
    starts = hypergraph.net_starts
    for net in hypergraph.nets:
        starts[net] += 1
    for net in extra.nets:
        starts[net] += 1
    for net in range(1, len(starts)):
        starts[net] += starts[net - 1]
    for index in range(len(extra.nets)):
        net = extra.nets[index]
        starts[net] -= 1
        hypergraph.pins[starts[net]], hypergraph.pin_links[starts[net]] = extra.vertices[index], extra.links[index]
        if extra.links[index] == HOLDS:
            hypergraph.holders[net] = extra.vertices[index]
    for v in range(len(hypergraph.work) - 1, -1, -1):
        for arc in range(hypergraph.vertex_starts[v], hypergraph.vertex_starts[v + 1]):
            net = hypergraph.nets[arc]
            starts[net] -= 1
            slot = starts[net]
            hypergraph.pins[slot], hypergraph.pin_links[slot] = v, links[arc]
            if links[arc] == HOLDS:
                hypergraph.holders[net] = v
