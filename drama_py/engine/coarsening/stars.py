"""The first step of coarsening, straight from the connectivity: each cluster is a node's elements and some fringe."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step
from drama_py.engine.coarsening.contraction import empty_graph, ghost_clusters, trimmed
from drama_py.engine.graph import Graph, Level
from drama_py.engine.hypergraph import Finest, Hypergraph, Links

LARGEST_CLIQUE = 16  # the clusters of a net with more are joined in a ring, not each to each


class Stars(NamedTuple):
    clusters: np.ndarray  # int32; by vertex, -1 until it has one
    mass: np.ndarray  # by cluster
    founders: np.ndarray  # int32; by cluster, its first vertex
    nearby: np.ndarray  # int32; by net, a cluster that has one of its pins, or -1


class Meetings(NamedTuple):
    """For each net that lies in several clusters, a run of entries: one for each of them."""

    starts: np.ndarray  # int32; by meeting
    strengths: np.ndarray  # float32 (meetings, phases): the edge between two clusters that both take part
    clusters: np.ndarray  # int32; by entry
    sets: np.ndarray  # int32; the cluster's set of links
    meeting: np.ndarray  # int32
    following: np.ndarray  # int32; the same cluster's next entry
    first: np.ndarray  # int32; by cluster, ghosts included


def contract_stars(finest: Finest, totals: np.ndarray, heaviest: float) -> tuple[Level, np.ndarray]:
    """The first graph level, and each own vertex's cluster in it. Collective.

    A cluster holds at most about the share `heaviest` of the work, as a mean over the phases.
    """
    hypergraph, own, nets = finest.hypergraph, finest.own, len(finest.hypergraph.holders)
    clusters = np.full(own + len(finest.ghosts.copies), -1, np.int32)
    stars = Stars(clusters, np.empty(own), np.empty(own, np.int32), np.full(nets, -1, np.int32))
    count = _gather_stars(hypergraph, stars, 1 / (totals * len(totals) * heaviest))
    ghosts = ghost_clusters(clusters, count, finest.ghosts, finest.team.size)
    phases, everyone = len(totals), count + len(ghosts.copies)
    meetings = Meetings(
        np.zeros(nets + 1, np.int32),
        np.empty((nets, phases), np.float32),
        *(np.empty(len(hypergraph.pins), np.int32) for _ in range(4)),
        np.full(everyone, -1, np.int32),
    )
    edges = _list_meetings(hypergraph, finest.links, clusters, meetings)
    graph = empty_graph(count, edges, phases, phases if phases > 1 else 0)
    graph.home[:], graph.fixed[:] = hypergraph.home[stars.founders[:count]], hypergraph.fixed[stars.founders[:count]]
    _join_clusters(hypergraph, finest.links, clusters, meetings, graph, np.full(everyone, -1, np.int32))
    return Level(trimmed(graph), finest.team, ghosts), clusters[:own]


@step
def _kin(hypergraph: Hypergraph, v: int) -> int:
    """Vertices may share a cluster if they share a home, are fixed alike, and all have state or none has."""
    return 4 * hypergraph.home[v] + 2 * (hypergraph.fixed[v] >= 0) + (hypergraph.state[v] > 0)


@step
def _mass(hypergraph: Hypergraph, v: int, scale: np.ndarray) -> float:
    mass = 0.0
    for phase in range(len(scale)):
        mass += hypergraph.work[v, phase] * scale[phase]
    return mass


@step
def _found_star(hypergraph: Hypergraph, stars: Stars, scale: np.ndarray, net: int, count: int) -> int:
    """Make a cluster of a net's elements that have none yet and are of one kin. Returns the new count."""
    first, end, founder = hypergraph.net_starts[net], hypergraph.net_starts[net + 1], -1
    for slot in range(first, end):
        v = hypergraph.pins[slot]
        if v < hypergraph.elements and stars.clusters[v] < 0:
            founder = v
            break
    if founder < 0:
        return count
    kin = _kin(hypergraph, founder)
    stars.founders[count], mass = founder, 0.0
    for slot in range(first, end):
        v = hypergraph.pins[slot]
        if v >= hypergraph.elements or stars.clusters[v] >= 0 or _kin(hypergraph, v) != kin:
            continue
        if v == founder or mass + _mass(hypergraph, v, scale) <= 1:
            stars.clusters[v] = count
            mass += _mass(hypergraph, v, scale)
            for arc in range(hypergraph.vertex_starts[v], hypergraph.vertex_starts[v + 1]):
                stars.nearby[hypergraph.nets[arc]] = count
    stars.mass[count] = mass
    return count + 1


@step
def _best_nearby(hypergraph: Hypergraph, stars: Stars, v: int, mass: float) -> int:
    """The cluster with room that most of v's nets are near, the lightest among equals; or -1."""
    first = hypergraph.vertex_starts[v]
    end, best, best_rating = min(hypergraph.vertex_starts[v + 1], first + 8), -1, -1.0
    for arc in range(first, end):
        cluster, votes = stars.nearby[hypergraph.nets[arc]], 0
        if cluster < 0 or cluster == best:
            continue
        for other in range(arc, end):
            votes += stars.nearby[hypergraph.nets[other]] == cluster
        rating = votes - stars.mass[cluster]
        fits = rating > best_rating and stars.mass[cluster] + mass <= 1
        if fits and _kin(hypergraph, stars.founders[cluster]) == _kin(hypergraph, v):
            best, best_rating = cluster, rating
    return best


@lean_kernel
def _gather_stars(hypergraph: Hypergraph, stars: Stars, scale: np.ndarray) -> int:
    count = 0
    for net in range(hypergraph.node_nets):
        if stars.nearby[net] < 0:
            count = _found_star(hypergraph, stars, scale, net, count)
    for v in range(hypergraph.elements):
        if stars.clusters[v] < 0:
            mass = _mass(hypergraph, v, scale)
            stars.clusters[v] = _best_nearby(hypergraph, stars, v, mass)
            if stars.clusters[v] >= 0:
                stars.mass[stars.clusters[v]] += mass
        while stars.clusters[v] < 0:
            count = _found_star(hypergraph, stars, scale, hypergraph.nets[hypergraph.vertex_starts[v]], count)
    for net in range(hypergraph.node_nets):
        node = hypergraph.holders[net]
        if node >= len(hypergraph.work):
            continue
        # A node joins a free element of its net, one from its own home if there is any.
        for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
            v = hypergraph.pins[slot]
            if v < hypergraph.elements and hypergraph.fixed[node] < 0:
                if stars.clusters[node] < 0 or hypergraph.home[v] == hypergraph.home[node]:
                    stars.clusters[node] = stars.clusters[v]
                if hypergraph.home[v] == hypergraph.home[node]:
                    break
        if stars.clusters[node] < 0:
            stars.clusters[node], stars.founders[count] = count, node
            count += 1
    return count


@step
def _takes_part(links: Links, link_set: int, phase: int) -> bool:
    return (link_set & 1) == 1 or links.set_sizes[link_set, phase] > 0  # The holder takes part in every phase.


@lean_kernel
def _list_meetings(hypergraph: Hypergraph, links: Links, clusters: np.ndarray, meetings: Meetings) -> int:
    """Returns a bound on the number of edges."""
    count = end = edges = 0
    for net in range(len(hypergraph.holders)):
        start, everything = end, 0
        for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
            cluster, bit = clusters[hypergraph.pins[slot]], links.bits[hypergraph.pin_links[slot]]
            entry = meetings.first[cluster]
            everything |= bit
            if entry >= start:
                meetings.sets[entry] |= bit
            else:
                meetings.clusters[end], meetings.sets[end], meetings.meeting[end] = cluster, bit, count
                meetings.following[end], meetings.first[cluster] = entry, end
                end += 1
        if end - start < 2:
            if end > start:
                meetings.first[meetings.clusters[start]] = meetings.following[start]
            end = start
            continue
        ring = end - start > LARGEST_CLIQUE
        for phase in range(links.set_sizes.shape[1]):
            members = 0
            for entry in range(start, end):
                members += _takes_part(links, meetings.sets[entry], phase)
            # Parting one cluster from the others then costs the net once.
            meetings.strengths[count, phase] = links.set_sizes[everything, phase] / (2 if ring else max(members - 1, 1))
        edges += (end - start) * (2 if ring else end - start - 1)
        count += 1
        meetings.starts[count] = end
    return edges


@lean_kernel
def _join_clusters(
    hypergraph: Hypergraph, links: Links, clusters: np.ndarray, meetings: Meetings, graph: Graph, slots: np.ndarray
) -> None:
    phases = hypergraph.work.shape[1]
    for v in range(len(hypergraph.work)):
        graph.state[clusters[v]] += hypergraph.state[v]
        for phase in range(phases):
            graph.work[clusters[v], phase] += hypergraph.work[v, phase]
    end = 0
    for cluster in range(len(graph.work)):
        start, entry = end, meetings.first[cluster]
        while entry >= 0:
            meeting = meetings.meeting[entry]
            first, size = meetings.starts[meeting], meetings.starts[meeting + 1] - meetings.starts[meeting]
            for offset in range(1, size, size - 2 if size > LARGEST_CLIQUE else 1):
                other = entry + offset - (size if entry + offset >= first + size else 0)
                slot = slots[meetings.clusters[other]]
                for phase in range(phases):
                    strength = meetings.strengths[meeting, phase]
                    both = _takes_part(links, meetings.sets[entry], phase) and _takes_part(links, meetings.sets[other], phase)
                    if strength == 0 or not both:
                        continue
                    if slot < start:
                        slot = slots[meetings.clusters[other]] = end
                        graph.neighbours[slot], graph.weights[slot] = meetings.clusters[other], 0.0
                        for column in range(graph.halo.shape[1]):
                            graph.halo[slot, column] = 0.0
                        end += 1
                    graph.weights[slot] += strength
                    if phases > 1:
                        graph.halo[slot, phase] += strength
            entry = meetings.following[entry]
        graph.starts[cluster + 1] = end
