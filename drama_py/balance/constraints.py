"""Fixed elements, groups, and virtual elements that follow a node."""

import numpy as np

from drama_py.balance.problem import Problem
from drama_py.distributed.shared_nodes import Layout
from drama_py.exchange.team import Team
from drama_py.mesh.elements import FREE, STAY
from drama_py.mesh.mesh import Mesh


def followers_of(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The elements that follow a node, and those nodes."""
    elements, nodes = [np.zeros(0, np.intp)], [np.zeros(0, np.int32)]
    for start, block in zip(mesh.block_starts, mesh.blocks, strict=False):
        if block.follows is not None:
            elements.append(start + np.arange(len(block)))
            nodes.append(block.nodes[:, block.follows])
    return np.concatenate(elements), np.concatenate(nodes)


def fixed_parts(problem: Problem, homes: np.ndarray | None, parts: int) -> np.ndarray | None:
    """The part that each own vertex must be on, or -1; None if no block fixes any. Collective."""
    given = problem.mesh.constraint("fixed")
    if given is None:
        return None
    with problem.team.agreeing():
        for element in np.flatnonzero(given >= parts)[:1]:
            raise ValueError(
                f"{_name(problem.mesh, element)} is fixed to part {given[element]}, but there are {parts} parts"
            )
    # Before any partition exists there is nowhere to stay.
    given = np.where(given == STAY, FREE if homes is None else homes[: len(given)], given)
    return np.concatenate([given, np.full(problem.finest.own - len(given), FREE)]).astype(np.int32)


def leaders_of(problem: Problem, fixed: np.ndarray | None) -> np.ndarray | None:
    """For each own vertex, the one that it must stay with; None if the mesh ties none. Collective.

    Groups and followers must not cross ranks: see `ranks_that_unite`.
    """
    mesh, groups = problem.mesh, problem.mesh.constraint("groups")
    followers, nodes = followers_of(mesh)
    if not problem.team.max(len(followers) > 0 or (groups is not None and (groups >= 0).any())):
        return None
    leaders = np.arange(problem.finest.own)
    leaders[followers] = problem.finest.hypergraph.holders[nodes]
    if groups is not None:
        members = np.flatnonzero(groups >= 0)
        _, first, group = np.unique(groups[members], return_index=True, return_inverse=True)
        leaders[members] = members[first][group]
    if fixed is not None:
        with problem.team.agreeing():
            _refuse_conflicts(mesh, leaders, fixed)
    return leaders


def _refuse_conflicts(mesh: Mesh, leaders: np.ndarray, fixed: np.ndarray) -> None:
    pinned = np.flatnonzero(fixed >= 0)
    witnesses = np.empty_like(leaders)
    witnesses[leaders[pinned]] = pinned
    for one in pinned[fixed[pinned] != fixed[witnesses[leaders[pinned]]]][:1]:
        other = witnesses[leaders[one]]
        raise ValueError(
            f"{_name(mesh, one)} is fixed to part {fixed[one]} and {_name(mesh, other)} to part {fixed[other]}, "
            "but they must stay together: they are in one group or follow one node"
        )


def _name(mesh: Mesh, element: int) -> str:
    return f"element {element}" if mesh.element_ids is None else f"element id {mesh.element_ids[element]}"


def ranks_that_unite(layout: Layout, team: Team) -> np.ndarray | None:
    """A rank for each element, such that no tie crosses ranks; None if none does now. Collective."""
    mesh, groups = layout.mesh, layout.mesh.constraint("groups")
    if team.size == 1 or (groups is None and all(block.follows is None for block in mesh.blocks)):
        return None
    ranks = np.full(mesh.element_count, team.rank, np.int32)
    followers, nodes = followers_of(mesh)
    ranks[followers] = layout.node_owners[nodes]
    if groups is not None:
        members = np.flatnonzero(groups >= 0)
        labels, group, sizes = np.unique(groups[members], return_inverse=True, return_counts=True)
        # A rank picked by the label hears who has how much of the group, and names the one with most.
        claims = team.deliver((labels % team.size).astype(np.int32), labels, sizes)
        order = np.lexsort((-claims.arrays[1], claims.arrays[0]))
        winners = order[np.searchsorted(claims.arrays[0][order], claims.arrays[0])]
        ranks[members] = claims.reply(claims.sources[winners])[group]
    return ranks if team.max(bool((ranks != team.rank).any())) else None


def obeys_constraints(problem: Problem, owners: np.ndarray) -> bool:
    """Whether these owners of the own vertices keep every element where it has to be. Collective."""
    mesh, team = problem.mesh, problem.team
    fixed, groups = mesh.constraint("fixed"), mesh.constraint("groups")
    if fixed is None and groups is None and all(block.follows is None for block in mesh.blocks):
        return True
    elements, nodes = problem.by_object(owners)
    followers, followed = followers_of(mesh)
    broken = (elements[followers] != nodes[followed]).any()
    broken |= fixed is not None and ((fixed >= 0) & (fixed != elements)).any()
    if groups is not None:
        members = np.flatnonzero(groups >= 0)
        labels, parts = team.deliver(
            (groups[members] % team.size).astype(np.int32), groups[members], elements[members]
        ).arrays
        order = np.argsort(labels)
        broken |= ((np.diff(labels[order]) == 0) & (np.diff(parts[order]) != 0)).any()
    return not team.max(bool(broken))
