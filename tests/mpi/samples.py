"""Whole meshes that every rank builds from one seed, and plain ways to cut them up and to compare pieces with them."""

from operator import itemgetter

import numpy as np

import drama_py as drama
from drama_py.mesh.weights import map_weights, weight_columns


def grid(columns: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and quads of a flat plate."""
    numbers = np.arange((columns + 1) * (rows + 1)).reshape(rows + 1, columns + 1)
    corners = [numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]]
    y, x = np.divmod(numbers.ravel(), columns + 1)
    return np.column_stack([x, y, 0 * x]).astype(float), np.stack(corners, axis=-1).reshape(-1, 4)


def sparse_ids(count: int, random: np.random.Generator) -> np.ndarray:
    """Shuffled ids in runs and with gaps, some negative and some above 2^32."""
    return random.permutation(np.cumsum(random.choice([1, 1, 1, 5, 2**33], count)) - 2**34)


def medley(seed: int = 0, side: int = 6) -> drama.Mesh:
    """Shells of two shapes, beams, bricks, contacts and two unused nodes, with types and constraints."""
    random = np.random.default_rng(seed)
    points, quads = grid(side, side)
    count = len(points)
    halves, fin = quads[-side:], quads[:side]
    rows = {
        "quad": np.concatenate([quads[:-side], np.c_[fin[:, 2:], fin[:, 3:1:-1] + count]]),
        "triangle": np.concatenate([halves[:, :3], halves[:, [0, 2, 3]]]),
        "line": fin[:, :2],
        "hexahedron": np.c_[quads, quads + count][side : 3 * side],
        "tetra": np.zeros((0, 4), int),
        "virtual": random.integers(count, size=(2 * side, 3)),
    }
    sizes = [len(nodes) for nodes in rows.values()]
    options = {
        "quad": {"type": random.choice(["shell", "plastic"], sizes[0]), "groups": random.integers(-1, 3, sizes[0])},
        "triangle": {"type": "shell", "fixed": random.random(sizes[1]) < 0.2},
        "line": {"type": 7, "weightless": True},
        "virtual": {"type": "contact", "follows": 0},
    }
    options["quad"]["weights"] = {"fe": np.arange(sizes[0]) / 4, "heat": np.arange(sizes[0]) % 2}
    options["virtual"]["weights"] = np.arange(sizes[-1])
    ids = np.split(sparse_ids(sum(sizes), random), np.cumsum(sizes))
    blocks = [drama.Elements(s, rows[s], ids=i, **options.get(s, {})) for s, i in zip(rows, ids, strict=False)]
    points = np.concatenate([points, points + 1, np.zeros((2, 3))])
    types = random.choice(["node", "rigid"], len(points))
    nodes = {"node_types": types, "node_ids": sparse_ids(len(points), random), "node_weights": np.arange(len(points))}
    return drama.Mesh(points, blocks, **nodes)


def element_rows(mesh: drama.Mesh) -> list[np.ndarray]:
    return [row for block in mesh.blocks for row in block.nodes]


def cut(whole: drama.Mesh, owners: np.ndarray, rank: int, node_owners=None) -> drama.Mesh:
    """One rank's piece, with its nodes shuffled. Unused nodes go to their owners, or else to rank 0."""
    chosen = [
        owners[start : start + len(b)] == rank for start, b in zip(whole.block_starts, whole.blocks, strict=False)
    ]
    used = np.zeros(whole.node_count, bool)
    used[whole.incidence()[1]] = True
    held = ~used & (rank == 0) if node_owners is None else node_owners == rank
    for block, rows in zip(whole.blocks, chosen, strict=True):
        held[block.nodes[rows]] = True
    nodes = np.random.default_rng(rank).permutation(np.flatnonzero(held))
    local = np.zeros(whole.node_count, int)
    local[nodes] = np.arange(len(nodes))
    blocks = [
        drama.Elements(
            *(block.shape, local[block.nodes[rows]], block.type[rows]),
            **{key: getattr(block, key) for key in ("follows", "weightless")},
            **{key: getattr(block, key)[rows] for key in ("ids", "fixed", "groups") if getattr(block, key) is not None},
            weights=map_weights(block.weights, itemgetter(rows)),
        )
        for block, rows in zip(whole.blocks, chosen, strict=True)
    ]
    extras = {"node_types": whole.node_types[nodes], "node_ids": whole.node_ids[nodes]}
    extras["node_weights"] = map_weights(whole.node_weights, itemgetter(nodes))
    extras["neighbours"] = whole.neighbours if rank == 0 else None
    return drama.Mesh(
        whole.points[nodes], blocks, **extras, node_owners=None if node_owners is None else node_owners[nodes]
    )


def with_neighbours(whole: drama.Mesh, count: int = 8) -> drama.Mesh:
    """The mesh with some pairs of real elements, far apart, named as neighbours."""
    whole.neighbours = np.random.default_rng(0).choice(whole.element_ids[whole.real_elements()], (count, 2))
    return whole


def assert_local_order(whole: drama.Mesh, partition: drama.Partition, part: int, local) -> None:
    """A numbering's piece is in the ranges that it states, judged from the whole mesh."""
    piece, order = local.mesh, local.order
    holders = [{owner} for owner in partition.nodes]
    for row, owner in zip(element_rows(whole), partition.elements, strict=True):
        for node in row:
            holders[node].add(owner)
    shared = np.array([len(holders[node]) > 1 for node in indices_in(whole.node_ids, piece.node_ids)], bool)
    assert np.array_equal(shared, np.arange(piece.node_count) >= order.interior_nodes)
    assert np.array_equal(piece.node_owners != part, np.arange(piece.node_count) >= order.owned_nodes)
    assert (np.diff(piece.node_owners[order.owned_nodes :]) >= 0).all()
    pairs = np.zeros((0, 2), int) if whole.neighbours is None else whole.neighbours
    cut_pairs = pairs[np.isin(pairs, piece.element_ids).sum(axis=1) == 1]
    for block, interior in zip(piece.blocks, order.interior_elements, strict=True):
        at_boundary = shared[block.nodes].any(axis=1) | np.isin(block.ids, cut_pairs)
        assert np.array_equal(at_boundary, np.arange(len(block)) >= interior)
    for numbers, owners in ((order.element_numbers, partition.elements), (order.node_numbers, partition.nodes)):
        mine = np.count_nonzero(owners == part)
        assert np.array_equal(numbers[:mine], np.count_nonzero(owners < part) + np.arange(mine))


def in_strips(whole: drama.Mesh, parts: int) -> np.ndarray:
    """Element owners that leave each part an interior."""
    x = whole.centres()[:, 0]
    return (x / (x.max() + 1e-9) * parts).astype(int)


def scatter(whole: drama.Mesh, size: int, seed: int = 0) -> np.ndarray:
    """Element owners at random; from four ranks on, one gets nothing."""
    return np.random.default_rng(seed).choice([r for r in range(size) if r != 3], whole.element_count)


def indices_in(ids: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    index = {number: position for position, number in enumerate(ids.tolist())}
    return np.array([index[number] for number in wanted.tolist()], int)


def weights_by_row(weights, count: int) -> list[dict]:
    columns = weight_columns(weights).items()
    return [{phase: column[row] for phase, column in columns if column[row] != 1} for row in range(count)]


def described(mesh: drama.Mesh) -> tuple[dict, dict]:
    """Everything about each element and each node, by id."""
    elements = {}
    for block in mesh.blocks:
        constraints = [np.full(len(block), -1) if c is None else c for c in (block.fixed, block.groups)]
        columns = [column.tolist() for column in (block.type, mesh.node_ids[block.nodes], *constraints)]
        columns.append(weights_by_row(block.weights, len(block)))
        for number, *facts in zip(block.ids.tolist(), *columns, strict=True):
            elements[number] = (block.shape, block.follows, block.weightless, *facts)
    facts = zip(
        mesh.points.tolist(), mesh.node_types.tolist(), weights_by_row(mesh.node_weights, mesh.node_count), strict=True
    )
    return elements, dict(zip(mesh.node_ids.tolist(), facts, strict=True))


def assert_piece_of(whole: drama.Mesh, piece: drama.Mesh) -> None:
    for part, everything in zip(described(piece), described(whole), strict=True):
        assert part == {number: everything[number] for number in part}
    assert len(set(piece.node_ids.tolist())) == piece.node_count


def whole_partition(whole: drama.Mesh, piece: drama.Mesh, team) -> drama.Partition:
    """The partition that the pieces amount to. Every element must be on one rank, and every node owned by one."""
    owners = []
    for ids, mine in (
        (whole.element_ids, piece.element_ids),
        (whole.node_ids, piece.node_ids[piece.node_owners == team.rank]),
    ):
        held = np.bincount(indices_in(ids, mine), minlength=len(ids))
        assert (team.sum(held) == 1).all()
        owners.append(team.sum(held * team.rank))
    assert np.array_equal(piece.node_owners, owners[1][indices_in(whole.node_ids, piece.node_ids)])
    return drama.Partition(*owners, team.size)
