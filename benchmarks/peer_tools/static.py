"""Cut and time from scratch on plain graphs, at a tolerance of 3%."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import drama_py as drama
from peer_tools import kaminpar, metis, scotch

Divide = Callable[[int], tuple[np.ndarray, float]]  # into so many parts; also returns its seconds


class Cut(NamedTuple):
    edges: float
    imbalance: float
    seconds: float


def _by_drama(graph: sp.csr_array, parts: int, effort: str, seed: int) -> tuple[np.ndarray, float]:
    began = time.perf_counter()
    return drama.partition_graph(graph, parts, effort=effort, seed=seed), time.perf_counter() - began


def _tools(graph: sp.csr_array, seed: int) -> Iterator[tuple[str, Divide]]:
    for effort in ("fast", "default", "strong"):
        yield f"drama-py {effort}", partial(_by_drama, graph, effort=effort, seed=seed)
    if not metis.MISSING:
        yield "METIS", partial(metis.partition, graph, seed=seed)
    if not scotch.MISSING:
        yield "Scotch default", partial(scotch.partition, graph)
        yield "Scotch quality", partial(scotch.partition, graph, flags=scotch.QUALITY)
    if not kaminpar.MISSING:
        held = kaminpar.prepared(graph)
        for preset in ("default", "eco", "strong"):
            yield f"KaMinPar {preset}", partial(kaminpar.partition, held, preset=preset, seed=seed)


def compare(graph: sp.csr_array, counts: list[int], seeds: int) -> dict[int, dict[str, Cut]]:
    """By number of parts and by tool, the means over the seeds."""
    edges, runs = graph.tocoo(), {parts: {} for parts in counts}
    for seed in range(seeds):
        for tool, divide in _tools(graph, seed):
            for parts in counts:
                owners, seconds = divide(parts)
                cut = np.count_nonzero(owners[edges.row] != owners[edges.col]) / 2
                imbalance = np.bincount(owners).max() / np.ceil(len(owners) / parts)
                runs[parts].setdefault(tool, []).append((cut, imbalance, seconds))
    return {parts: {tool: Cut(*np.mean(each, axis=0)) for tool, each in runs[parts].items()} for parts in counts}
