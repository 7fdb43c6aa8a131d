"""A run's load where there are no results yet: guessed from the direction of an impact, or from named regions."""

from collections.abc import Sequence

import numpy as np

from drama_py.files.definitions import NOTHING, Velocity, velocities_of_nodes
from drama_py.files.runs.overlap import Body
from drama_py.files.runs.prices import own_weights
from drama_py.files.runs.reading import weighted
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.vectors import in_space

IMPACT, IMPACT_PRICE = "impact", 2.0  # our estimate of the contact work on a crushed element, in plain elements
_STATES = 6
_CRUSHED = 1 / 3  # of the moving body's length, by the end of the run
_SLOW = 0.1  # Bodies slower than this share of the fastest are taken to stand still.


def whole_model_moving(mesh: Mesh, direction: np.ndarray) -> Velocity:
    return Velocity(NOTHING._replace(nodes=np.arange(mesh.node_count)), direction)


def moving_bodies(mesh: Mesh, velocities: Sequence[Velocity]) -> list[Velocity]:
    """The nodes that go each way. A later card overrules an earlier one, as a car's wheels do its body."""
    vectors = np.zeros((mesh.node_count, 3))
    for moving, vector in velocities:
        vectors[moving.nodes] = vector
    speeds = np.linalg.norm(vectors, axis=1)
    fast = np.flatnonzero(speeds > _SLOW * speeds.max(initial=0))
    bodies = list(velocities_of_nodes(fast, vectors[fast]))
    # A body that spins has nodes going both ways. One that hits another is apart from it.
    spinning = [any(_opposed(mesh, body, other) for other in bodies) for body in bodies]
    return [body for body, spins in zip(bodies, spinning, strict=True) if not spins]


def _opposed(mesh: Mesh, body: Velocity, other: Velocity) -> bool:
    """Whether they go opposite ways side by side, with neither ahead of the other."""
    assert mesh.points is not None
    if body.vector @ other.vector > -0.9 * np.linalg.norm(body.vector) * np.linalg.norm(other.vector):
        return False
    own, theirs = (in_space(mesh.points[each.moving.nodes]) @ body.vector for each in (body, other))
    return bool(own.min() <= theirs.mean() <= own.max()) and len(theirs) > len(own) / 2


def guessed_states(mesh: Mesh, bodies: Sequence[Velocity], boxes: Sequence[np.ndarray], price: float) -> list[Mesh]:
    """Later states, in which crushing spreads from the front of each body, and work lies in each box of two corners."""
    if mesh.points is None:
        raise ValueError("a direction or a region needs coordinates, but the model has none")
    elements = Body([mesh])
    reached = np.full(len(elements), np.inf)  # when work turns up, as a share of the run
    for body in bodies:
        reached = np.minimum(reached, _arrival(elements, in_space(mesh.points[body.moving.nodes]), body.vector))
    for box in boxes:
        inside = ((elements.centres >= box.min(axis=0)) & (elements.centres <= box.max(axis=0))).all(axis=1)
        if not inside.any():
            corners = ",".join(f"{x:g}" for x in box.ravel() if np.isfinite(x))
            raise ValueError(f"the region {corners} holds no element; their centres reach from {elements.extent()}")
        reached[inside] = 0
    own = {phase: column[elements.rows] for phase, column in own_weights(mesh).items()}
    return [
        weighted(mesh, {phase: column * (1 + price * (reached <= share)) for phase, column in own.items()})
        for share in np.linspace(0, 1, _STATES + 1)[1:]
    ]


def _arrival(elements: Body, moving: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Work spreads from the body's leading face: back into the body, and on and sideways into whatever it hits."""
    along = vector / np.linalg.norm(vector)
    across = np.cross(along, np.eye(3)[abs(along).argmin()])
    across /= np.linalg.norm(across)
    axes = np.column_stack([along, across, np.cross(along, across)])
    body, centres = moving @ axes, elements.centres @ axes
    lowest, highest = body.min(axis=0), body.max(axis=0)
    length, lowest[0] = highest[0] - lowest[0], highest[0]
    distance = np.linalg.norm(centres - centres.clip(lowest, highest), axis=1)
    return distance / max(_CRUSHED * length, 2 * float(np.median(elements.radii)), 1e-300)
