"""Neighbours across hanging nodes, where the coarse face and the fine ones lie on several ranks."""

import numpy as np

from drama_py.compiled.rows import ranges
from drama_py.distributed.directory import partners
from drama_py.distributed.layout import Layout
from drama_py.distributed.named_neighbours import sent_pairs
from drama_py.exchange.tables import post
from drama_py.exchange.team import Team
from drama_py.halos.faces import global_keys
from drama_py.mesh.columns import with_blocks
from drama_py.mesh.hanging import CORNERS, OpenFaces, Outlines, covering, faces_within, open_faces
from drama_py.mesh.matching import distinct, first_equal
from drama_py.mesh.sides import PAD, faces_of


def _open_faces(layout: Layout, team: Team, points: np.ndarray) -> OpenFaces:
    """The faces that match no other on any rank. Collective."""
    sides = faces_of(layout.mesh)
    firsts = first_equal(sides.nodes)
    unmatched = (np.bincount(firsts, minlength=len(firsts)) == 1)[firsts]
    nodes = sides.nodes[unmatched]
    rows = np.flatnonzero(unmatched)[(layout.shared()[nodes] | (nodes == PAD)).all(axis=1)]
    unmatched[partners(team, global_keys(sides.nodes[rows], layout), rows)[0]] = False
    return open_faces(sides, unmatched, points, layout.node_ids)


def _search(layout: Layout, team: Team, faces: OpenFaces) -> list[np.ndarray]:
    """The rank and index of a coarse face, a local fine face in it and the share that it covers. Collective.

    A search that reaches a shared node goes on at the node's other holders, and enters by each node only once.
    """
    shared = np.flatnonzero(layout.shared())
    nodes, holders = partners(team, layout.node_ids[shared], shared)
    count = len(faces.nodes)
    homes = np.column_stack([np.full(count, team.rank), np.arange(count)]).astype(np.int32)
    coarse, entries, found, done = faces.outlines, faces.nodes[:, 0], [], np.zeros((0, 3), np.int32)
    while True:
        targets, fine, shares = faces_within(faces, coarse, entries)
        found.append((homes[targets], fine, shares))
        searches = np.concatenate([np.arange(len(entries)), targets.repeat(CORNERS)])
        reached = np.concatenate([entries, faces.nodes[fine].ravel()])
        starts, stops = nodes.searchsorted(reached), nodes.searchsorted(reached, "right")
        at_shared = np.flatnonzero(stops > starts)
        visits = np.concatenate([done, np.column_stack([homes[searches[at_shared]], reached[at_shared]])])
        leads = distinct(visits)[0]
        new, done = at_shared[leads[len(done) :] - len(done)], visits[leads]
        if not team.max(len(new)):
            break
        links, searches = ranges(starts[new], (stops - starts)[new]), searches[new].repeat((stops - starts)[new])
        onward = holders.ranks[links], holders.indices[links], homes[searches], *coarse.rows(searches)
        ((_, entries, homes, *outlines),) = post(team, [onward])
        coarse = Outlines(*outlines)
    homes, fine, shares = map(np.concatenate, zip(*found, strict=True))
    once = distinct(np.column_stack([homes, fine]))[0]
    return [homes[once, 0], homes[once, 1], fine[once], shares[once]]


def with_hanging_faces(layout: Layout) -> Layout:
    """The layout from which to take faces: its mesh names the pairs across hanging nodes as `neighbours`. Collective.

    That mesh has no points, so that no rank looks for such pairs again by itself.
    """
    mesh, team = layout.mesh, layout.node_plan.team
    if team.size == 1 or mesh.points is None:
        return layout
    faces = _open_faces(layout, team, mesh.points)
    ranks, targets, fine, shares = _search(layout, team, faces)
    mesh = with_blocks(mesh, mesh.blocks)
    mesh.points = None
    if team.max(len(fine)):
        ids = layout.element_ids[faces.elements]
        covered = ranks, targets, faces.outlines.ids[fine], shares, ids[fine]
        ((ranks, targets, corners, shares, fine_ids),) = post(team, [covered])
        kept = covering(faces.outlines, targets, corners, shares)
        ends = np.column_stack([np.full_like(ranks, team.rank), ranks])[kept]
        pairs = sent_pairs(np.column_stack([ids[targets], fine_ids])[kept], ends, team)
        if team.max(len(pairs)):
            mesh.neighbours = pairs if mesh.neighbours is None else np.concatenate([mesh.neighbours, pairs])
            mesh.neighbour_weights = None  # They are read from the layout that came in.
    return layout._replace(mesh=mesh)
