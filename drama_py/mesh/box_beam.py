"""A generated crash: a box beam of shells whose front folds up, with contact pairs between the folds."""

from collections.abc import Iterator

import numpy as np

from costmodel import CostModel, Phase
from drama_py.mesh.elements import Elements
from drama_py.mesh.mesh import Mesh

CRUSHED = 0.4  # share of the length that has folded in the last state
FOLDS = 8  # in that share


def crash_costs(bandwidth: float = 1e9) -> CostModel:
    """Two phases: stresses on the shells and nodes, then contact."""
    fe = Phase("fe", element_ops={"shell": 1000}, node_ops={"node": 100}, element_node={("shell", "node"): 48})
    contact = Phase("contact", element_ops={"contact": 5000}, element_node={("contact", "node"): 48})
    return CostModel([fe, contact], bandwidth=bandwidth)


def crushed_box_beam(around: int = 96, along: int = 288, states: int = 7, follows: int | None = None) -> Iterator[Mesh]:
    """The beam from before impact to deep crush. The shells and nodes stay the same; the pairs are found anew.

    The folding is prescribed: the wall is pleated like a bellows, and patches of each pleat press on the next.
    """
    ring, step = np.divmod(np.arange((along + 1) * around), around)
    turn = 2 * np.pi * step / around
    section = np.column_stack([np.cos(turn), np.sin(turn)])
    section /= np.abs(section).max(axis=1, keepdims=True)
    corner, beside = np.arange(along * around), (ring * around + (step + 1) % around)[: along * around]
    quads = np.column_stack([corner, beside, beside + around, corner + around])
    pleat = max(2, round(CRUSHED * along / FOLDS / 2))  # rings from a crease to the next
    for state, front in enumerate(np.linspace(0, CRUSHED * along, states)):
        folded = ring < front
        bulge = np.where(folded, np.abs((ring + pleat) % (2 * pleat) - pleat), 0)
        axis = np.where(folded, ring / 8, ring - front * 7 / 8)
        points = np.column_stack([axis, section * (around / 8 + bulge)[:, np.newaxis]])
        # A node faces its mirror image in the next crease.
        opposite = 2 * (ring // pleat + 1) * pleat - ring
        pressed = np.sin(3 * turn + 0.9 * ring / pleat + 0.3 * state) + np.sin(7 * turn - 1.7 * ring / pleat) > 0.7
        nodes = np.flatnonzero(pressed & (opposite < front) & (opposite - ring > 2))
        pairs = np.column_stack([nodes, quads[(opposite[nodes] - 1) * around + step[nodes]]])
        shells, contact = (
            Elements("quad", quads, type="shell"),
            Elements("virtual", pairs, type="contact", follows=follows),
        )
        yield Mesh(points, [shells, contact])
