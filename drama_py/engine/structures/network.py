"""A network as the engine sees it: what a byte and a message cost between any two parts."""

from collections.abc import Callable

import numpy as np

from drama_py.engine.structures.domains import find_domains, gaps, halves

Link = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]  # to seconds a message, and a byte

NEAREST = 0.1  # the least distance, so that parts stay compact even where sending is free
SURFACE = 0.6  # a domain's boundary grows as this power of its size, between a sheet's and a solid's


class Network:
    """Links that differ, in a unit of time in which a byte across a typical boundary costs 1.

    Attributes:
        unit: that unit, in seconds.
        latency: of the nearest neighbours. What other links have beyond it is part of their distance.
        byte_time: the share of the unit that is due to bandwidth, which is all that migration pays.
        matrix: all distances as float32 if `dense`, and otherwise empty.
    """

    def __init__(self, link: Link, parts: int, message_bytes: float, dense: bool) -> None:
        self.parts, self._link, self._message_bytes = parts, link, message_bytes
        self.unit, self.matrix, self._nearest = 1.0, np.zeros((0, 0), np.float32), 0.0
        everyone = np.arange(parts)
        sample = everyone[:: 1 + parts // 64, np.newaxis]
        self.latency = float(np.min(self.costs(sample, everyone)[0], where=sample != everyone, initial=np.inf))
        self.domains = find_domains(self.distance, parts)
        self.positions = np.argsort(self.domains.order)
        unit, byte_time = self._across_halves(self.distance), self._across_halves(lambda *ends: self.costs(*ends)[1])
        self.unit, self.latency, self.byte_time, self._nearest = unit, self.latency / unit, byte_time / unit, NEAREST
        if dense:
            self.matrix = self.distance(everyone[:, np.newaxis], everyone).astype(np.float32)

    def costs(self, one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What a message and what a byte costs, as the mean of both directions."""
        (latency, byte_time), back = self._link(one, other), self._link(other, one)
        scale = (one != other) * (0.5 / self.unit)
        return (latency + back[0]) * scale, (byte_time + back[1]) * scale

    def distance(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """What a byte costs, with the link's extra latency spread over a typical message."""
        if len(self.matrix):
            return self.matrix[one, other]
        latency, byte_time = self.costs(one, other)
        distance = byte_time + np.maximum(latency - self.latency, 0) / self._message_bytes
        return np.maximum(distance, self._nearest * (one != other))

    def gaps(self, ones: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The distance between pairs of domains, each given as a row of its first position and its end."""
        return gaps(self.distance, self.domains.order, ones, others)

    def _across_halves(self, measure: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> float:
        """The mean of `measure` over the boundaries of a partition that is halved as the machine is."""
        order, levels = self.domains
        total = area = 0.0
        for depth in range(1, len(levels)):
            lower, upper = halves(levels[depth - 1], levels[depth])[1:]
            # Vectorised powers and dot products round differently on each kind of CPU.
            areas = np.array([size**SURFACE for size in (upper[:, 1] - lower[:, 0]).tolist()])
            total, area = total + (areas * gaps(measure, order, lower, upper)).sum(), area + areas.sum()
        return float(total / area)
