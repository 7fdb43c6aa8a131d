"""The ways in which decks place a set of points."""

import numpy as np

from drama_py.files.text.lines import Lines


def unit(vector: np.ndarray, line: Lines) -> np.ndarray:
    length = np.linalg.norm(vector)
    if not length > 0:
        raise line.error(0, "the points that should give a direction coincide")
    return vector / length


def rotated(points: np.ndarray, origin: np.ndarray, axis: np.ndarray, degrees: float, line: Lines) -> np.ndarray:
    if not degrees:
        return points
    axis, arms, angle = unit(axis, line), points - origin, np.radians(degrees)
    along = np.outer(arms @ axis, axis)
    return origin + along + (arms - along) * np.cos(angle) + np.cross(axis, arms) * np.sin(angle)


def mirrored(points: np.ndarray, origin: np.ndarray, normal: np.ndarray, line: Lines) -> np.ndarray:
    normal = unit(normal, line)
    return points - 2 * np.outer((points - origin) @ normal, normal)


def from_cylindrical(radius: np.ndarray, degrees: np.ndarray, height: np.ndarray) -> np.ndarray:
    return np.column_stack([radius * np.cos(np.radians(degrees)), radius * np.sin(np.radians(degrees)), height])


def from_spherical(radius: np.ndarray, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    return from_cylindrical(radius * np.cos(np.radians(elevation)), azimuth, radius * np.sin(np.radians(elevation)))
