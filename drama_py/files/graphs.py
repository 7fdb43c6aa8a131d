"""Graphs in the METIS, Chaco and Matrix Market formats."""

from pathlib import Path

import numpy as np

from drama_py.files import limits
from drama_py.files.contents import Graph
from drama_py.files.text.lines import Lines, Source


def read_metis_graph(path: Path, content: bytes) -> Graph:
    """Both formats have a header "vertices edges [format [constraints]]", then a line for each vertex."""
    lines = Source(path, content, "%").lines(comments="%#")
    filled = np.flatnonzero(lines.leads)
    if not len(filled):
        raise ValueError(f"{path} is empty")
    head, body = lines[filled[:1]], lines[filled[0] + 1 :]
    vertices, edges, code, constraints = _header(head)
    labelled, weighed, edges_weighed = code // 100, constraints * (code // 10 % 10), code % 10
    # A blank line is a vertex without neighbours, unless vertices begin with a number.
    body = body.filled() if labelled or weighed else body[: max(min(vertices, len(body)), filled[-1] - filled[0])]
    values, counts = body.words(real=True)
    starts, owners = np.cumsum(counts) - counts, np.arange(len(body))
    if labelled and len(body) > vertices and counts.all() and np.isin(np.diff(values[starts], prepend=0), (0, 1)).all():
        owners = values[starts].astype(np.int64) - 1  # Chaco numbers its lines, so that a vertex may take several.
    _check_count(head, body, owners, vertices)
    opening = np.diff(owners, prepend=-1) > 0
    skipped, stride = labelled + weighed * opening, 1 + edges_weighed
    body.require(
        (counts >= skipped) & ((counts - skipped) % stride == 0), "the vertex is cut short: a weight is missing"
    )
    degrees = (counts - skipped) // stride
    line_of = np.repeat(np.arange(len(body)), degrees)
    places = (starts + skipped)[line_of] + stride * (np.arange(len(line_of)) - (np.cumsum(degrees) - degrees)[line_of])
    neighbours = _vertices(values[places], vertices, body[line_of])
    strengths = values[places + 1] if edges_weighed else np.ones(len(places))
    body[line_of].require(strengths >= 0, "an edge's weight is negative")
    _check_edges(owners[line_of], neighbours, strengths, vertices, body[line_of])
    if len(neighbours) != 2 * edges:
        raise head.error(0, f"the header claims {edges} edges, but {len(neighbours) // 2} follow")
    weights = values[(starts + labelled)[opening, None] + np.arange(weighed)]
    body[opening].require((weights >= 0).all(axis=1), "a vertex's weight is negative")
    return _graph(owners[line_of], neighbours, strengths, vertices, weights if weighed else None)


def _header(head: Lines) -> tuple[int, int, int, int]:
    numbers = head.words()[0].tolist()
    vertices, edges, code, constraints = [*numbers, 0, 0, 0, 0][:4]
    if not 2 <= len(numbers) <= 4 or min(numbers) < 0:
        raise head.error(0, "a graph begins with its numbers of vertices and edges, and at most two more")
    if code not in (0, 1, 10, 11, 100, 101, 110, 111):
        raise head.error(0, f"the format {code} is not up to three digits of 0 or 1")
    if constraints > 1 and not code // 10 % 10:
        raise head.error(0, f"the header claims {constraints} weights for each vertex, but its format {code} has none")
    if max(vertices, edges, constraints) > len(head.source.content):
        raise head.error(0, "the header claims more than a file of this size can hold; it may be cut short")
    return vertices, edges, code, constraints or 1


def _check_count(head: Lines, body: Lines, owners: np.ndarray, vertices: int) -> None:
    found = int(owners[-1]) + 1 if len(owners) else 0
    if found > vertices:
        raise body.error(np.argmax(owners >= vertices), f"the header claims {vertices} vertices, but there are more")
    if found < vertices:
        raise head.source.cut_short(f"the header claims {vertices} vertices, but {found} follow")


def _vertices(numbers: np.ndarray, count: int, lines: Lines) -> np.ndarray:
    fine = (numbers >= 1) & (numbers <= count) & (numbers == np.floor(numbers))
    if not fine.all():
        at = np.argmin(fine)
        raise lines.error(at, f"unknown vertex {numbers[at]:.15g}; they are numbered from 1 to {count}")
    return numbers.astype(np.int64) - 1


def _check_edges(tails: np.ndarray, heads: np.ndarray, strengths: np.ndarray, count: int, lines: Lines) -> None:
    """Every edge must be listed once at each of its two ends, with one weight."""
    lines.require(tails != heads, "the vertex lists itself")
    keys = tails * count + heads
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    lines[order[1:]].require(ordered[1:] != ordered[:-1], "the vertex lists a neighbour twice")
    back = order.take(np.searchsorted(ordered, heads * count + tails), mode="clip") if len(order) else order
    for fine, fault in (
        (keys[back] == heads * count + tails, "does not list it"),
        (strengths[back] == strengths, "gives that edge another weight"),
    ):
        if not fine.all():
            at = np.argmin(fine)
            raise lines.error(
                at, f"the graph is not symmetric: vertex {tails[at] + 1} lists {heads[at] + 1}, which {fault}"
            )


def _graph(
    tails: np.ndarray, heads: np.ndarray, strengths: np.ndarray, count: int, weights: np.ndarray | None
) -> Graph:
    from scipy.sparse import csr_array

    ends = tails.astype(np.int32), heads.astype(np.int32)
    return Graph(csr_array((strengths, ends), shape=(count, count)), weights)


def read_matrix_market(path: Path, content: bytes) -> Graph:
    """The graph of a square matrix has an edge wherever it or its transpose has an entry off the diagonal."""
    source = Source(path, content, "%")
    banner = source.lines().filled()[:1]
    words = banner.text().lower().split() if len(banner) else []
    if words[:3] != ["%%matrixmarket", "matrix", "coordinate"]:
        raise source.error(0, "expected '%%MatrixMarket matrix coordinate'; a dense array is no graph")
    lines = source.lines(comments="%").filled()
    sizes, body = lines[:1].words()[0].tolist(), lines[1:]
    if len(sizes) != 3 or min(sizes) < 0:
        raise source.error(lines.rows[0] if len(lines) else 0, "expected the numbers of rows, columns and entries")
    count, columns, entries = sizes
    if count != columns:
        raise lines.error(0, f"the matrix has {count} rows and {columns} columns; that of a graph is square")
    if entries != len(body):
        raise lines.error(0, f"the header claims {entries} entries, but {len(body)} follow")
    if count > limits.UNSTORED_ITEMS + 2 * entries:
        raise lines.error(0, f"the header claims more empty rows than the limit of {limits.UNSTORED_ITEMS}")
    values, counts = body.words(real=True)
    expected = 2 if "pattern" in words else 4 if "complex" in words else 3
    body.require(counts >= expected, f"the entry is cut short: it needs {expected} numbers")
    starts = np.cumsum(counts) - counts
    tails, heads = (_vertices(values[starts + column], count, body) for column in (0, 1))
    keys = np.unique(np.concatenate([tails * count + heads, heads * count + tails])[np.tile(tails != heads, 2)])
    return _graph(keys // max(count, 1), keys % max(count, 1), np.ones(len(keys)), count, None)
