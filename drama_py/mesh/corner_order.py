"""Notice quadrilaterals and hexahedra whose corners are in tensor order, which would give them wrong faces."""

import numpy as np

from drama_py.mesh.elements import Elements
from drama_py.mesh.shapes import family
from drama_py.mesh.vectors import in_space

SAMPLE = 32  # elements of a block. The order is a property of the code that wrote it, so a few tell.
# The least sine of a corner, or its like for a solid, from which an element counts as well shaped. Among a few
# crushed elements one may happen to look sound in the other order, so there it must look very sound.
SOUND, VERY_SOUND, FEW = 0.1, 0.7, 8

# For each corner, the next corners along its edges, so that all have the same handedness.
_NEXT = {
    "quad": np.array([(1, 3), (2, 0), (3, 1), (0, 2)]),
    "hexahedron": np.array([(1, 3, 4), (2, 0, 5), (3, 1, 6), (0, 2, 7), (7, 5, 0), (4, 6, 1), (5, 7, 2), (6, 4, 3)]),
}
_FROM_TENSOR = [0, 1, 3, 2, 4, 5, 7, 6]


def _soundness(corners: np.ndarray, following: np.ndarray) -> np.ndarray:
    """Each element's least scaled Jacobian, whichever its handedness: negative if twisted, 0 if degenerate."""
    edges = corners[:, following] - corners[:, :, np.newaxis]
    edges /= np.maximum(np.abs(edges).max(axis=(1, 2, 3), keepdims=True), 1e-300)  # Squares must not overflow.
    edges /= np.maximum(np.linalg.norm(edges, axis=3, keepdims=True), 1e-300)
    normals = np.cross(edges[:, :, 0], edges[:, :, 1])
    if following.shape[1] == 3:
        volumes = (normals * edges[:, :, 2]).sum(axis=2)
        return (volumes * np.sign(volumes[:, :1])).min(axis=1)
    up = normals[:, :1] / np.maximum(np.linalg.norm(normals[:, :1], axis=2, keepdims=True), 1e-300)
    return (normals * up).sum(axis=2).min(axis=1)


def _in_tensor_order(block: Elements, points: np.ndarray) -> bool:
    following = _NEXT.get(family(block.shape))
    if following is None or points.shape[1] < following.shape[1] or len(block) * len(following) < 8:
        return False  # One quadrilateral alone may just be folded.
    corners = points[block.nodes[:: max(1, len(block) // SAMPLE), : len(following)]]
    opposed = ((corners[:, 1] - corners[:, 0]) * (corners[:, 2] - corners[:, 3])).sum(axis=1) < 0
    if 2 * np.count_nonzero(opposed) <= len(corners):
        return False
    corners = in_space(corners)
    as_given, as_tensor = (
        _soundness(corners, following),
        _soundness(corners[:, _FROM_TENSOR[: len(following)]], following),
    )
    sound = np.count_nonzero(as_tensor > (SOUND if len(corners) >= FEW else VERY_SOUND))
    return bool(2 * sound > len(corners) and 10 * np.count_nonzero(as_given > SOUND) <= sound)


def corner_order_fault(blocks: tuple[Elements, ...], points: np.ndarray | None) -> str:
    """What to tell the user about the first block in tensor order, or "" where coordinates show none."""
    for position, block in enumerate(blocks):
        if points is not None and _in_tensor_order(block, points):
            return (
                f"block {position} ({block.shape}) has its corners in tensor order, as DOLFINx and deal.II list them, "
                "so its faces and edges cannot be found; they must go round each face, in the order of VTK and meshio: "
                f"take the columns {_FROM_TENSOR[: block.topology.corners]} of its corners"
            )
    return ""
