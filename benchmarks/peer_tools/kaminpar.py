"""KaMinPar, through its wheel, on as many threads as drama-py uses."""

import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from drama_py.compiled.threads import thread_count

try:
    import kaminpar
except ImportError:
    kaminpar = None
MISSING = None if kaminpar else "the kaminpar wheel was not found (pip install 'drama-py[peers]')"


def prepared(graph: sp.csr_array, weights: np.ndarray | None = None) -> object:
    """The graph as KaMinPar holds it. The wheel takes graphs only from files. Edges all weigh 1."""
    count = graph.shape[0]
    numbers = np.insert(graph.indices + 1, graph.indptr[:-1], 1 if weights is None else weights).astype(str).tolist()
    starts = (graph.indptr + np.arange(count + 1)).tolist()
    rows = (" ".join(numbers[starts[row] : starts[row + 1]]) for row in range(count))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "graph.metis"
        file.write_text("\n".join([f"{count} {graph.nnz // 2} 10", *rows, ""]))
        return kaminpar.load_graph(str(file), kaminpar.GraphFileFormat.METIS)


def partition(
    graph: object, parts: int, preset: str, tolerance: float = 0.03, seed: int = 0
) -> tuple[np.ndarray, float]:
    """The owners of a `prepared` graph, and the seconds that KaMinPar took."""
    kaminpar.reseed(seed)
    solver = kaminpar.KaMinPar(thread_count(), kaminpar.context_by_name(preset))
    began = time.perf_counter()
    owners = solver.compute_partition(graph, parts, tolerance)
    seconds = time.perf_counter() - began
    return np.array(owners, np.int32), seconds
