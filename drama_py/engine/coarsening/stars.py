"""The first step of coarsening, straight from the connectivity: each cluster is a node's elements and some fringe."""

from typing import NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel, step, unsigned, wide
from drama_py.engine.coarsening.contraction import clear_edges, cluster_ghosts, empty_graph, trimmed
from drama_py.engine.coarsening.loose_bodies import join_loose_bodies
from drama_py.engine.structures.goal import Goal
from drama_py.engine.structures.graph import Graph, Level
from drama_py.engine.structures.hypergraph import PHASE_BITS, FinestLevel, Hypergraph, Links, pin_count

GROWN_SIZE = 24  # or they have so many elements
NO_CLASS = 0
MOST_VOTES = 8  # nets of an element that are asked which cluster it should join
LONGEST_QUEUE = 256  # nets
WORTH_GROWING = 2  # times its size that a star must be able to reach
LARGEST_CLIQUE = 16  # the clusters of a net with more are joined in a ring, not each to each


class Stars(NamedTuple):
    clusters: np.ndarray  # int32; by vertex, -1 until it has one
    community: np.ndarray  # int32; by vertex, then by cluster. Only equals share a cluster
    classes: np.ndarray  # uint8; likewise
    mass: np.ndarray  # float32; by vertex, then by cluster. A cluster is full at 1
    nearby: np.ndarray  # int32; by net, a cluster that has one of its pins, or -1
    queue: np.ndarray  # uint32 scratch: the nets round the cluster that is being made


class Meetings(NamedTuple):
    """For each net that lies in several clusters, a run of entries: one for each of them."""

    strengths: np.ndarray  # float32 (nets, phases): the edge between two clusters that both take part
    starts: np.ndarray  # uint32; by net, where its run starts
    clusters: np.ndarray  # uint32; by entry
    phases: np.ndarray  # uint16; by entry, a bit for each phase in which the cluster takes part
    by_cluster: np.ndarray  # uint32 (entries, 2): the entries' nets and places in those, ordered by cluster
    counts: np.ndarray  # uint32; by cluster, ghosts included: its number of entries
    latest: np.ndarray  # int32 scratch, by cluster


def contract_stars(finest: FinestLevel, goal: Goal, classes: np.ndarray | None = None) -> tuple[Level, np.ndarray]:
    """The first graph level, and each own vertex's cluster in it. Collective.

    With `classes`, small numbers by vertex, a cluster has vertices of one class only, beside nodes of class NO_CLASS.
    """
    hypergraph, own, nets = finest.hypergraph, finest.own, len(finest.hypergraph.holders)
    communities, masses = np.empty(2 * own, np.int32), np.empty(2 * own, np.float32)
    by_net = np.full(nets, -1, np.int32), np.empty(LONGEST_QUEUE + 1, np.uint32)
    stars = Stars(np.full(own, -1, np.int32), communities, np.zeros(2 * own, np.uint8), masses, *by_net)
    if classes is not None:
        stars.classes[:own] = classes
    tuning, by_faces = goal.tuning.coarsening, finest.links.bypass_nodes
    per_part = tuning.stars_beside_faces if by_faces else tuning.stars_per_part
    scale = per_part / (goal.totals * goal.phases * goal.shares.min())
    count = _gather_stars(hypergraph, stars, scale, 0.0 if by_faces else per_part / tuning.grown_per_part / goal.phases)
    community = communities[own : own + count].copy()
    clusters, ghosts, total = cluster_ghosts(stars.clusters, count, finest.ghosts)
    del stars, communities, masses
    phases, everyone, pins = finest.links.sizes.shape[1], count + len(ghosts.copies), len(hypergraph.pins)
    meetings = Meetings(
        strengths=np.empty((nets, phases), np.float32),
        starts=np.zeros(nets + 1, np.uint32),
        clusters=np.empty(pins + 1, np.uint32),
        phases=np.empty(pins + 1, np.uint16),
        by_cluster=np.empty((pins, 2), np.uint32),
        counts=np.zeros(everyone, np.uint32),
        latest=np.full(everyone, -1, np.int32),
    )
    edges = _list_meetings(hypergraph, finest.links, clusters.view(np.uint32), meetings)
    graph = empty_graph(count, edges, goal.phases, phases if phases > 1 else 0)
    graph.home[:], graph.fixed[:] = community >> 2, np.where(community & 2, community >> 2, -1)
    _join_clusters(hypergraph, clusters.view(np.uint32), meetings, graph)
    level, clusters = Level(trimmed(graph), finest.team, ghosts, total), clusters[:own]
    return join_loose_bodies(level, clusters, goal, finest.locate), clusters


@step
def _fits(stars: Stars, cluster: int, v: int) -> bool:
    """`cluster` is counted on from the vertices."""
    alike = (stars.community[cluster] == stars.community[v]) & (stars.classes[cluster] == stars.classes[v])
    return alike & (stars.mass[cluster] + stars.mass[v] <= 1)


@step
def _found_star(hypergraph: Hypergraph, stars: Stars, net: int, count: int, least: float) -> int:
    """Make a cluster of a net's elements that have none yet and are of one community. Returns the new count.

    While it has less than the `least` mass with the nodes round it, it takes those nodes' elements too.
    """
    own, members, around = len(hypergraph.work), 0, 0.0
    cluster, stars.queue[0], head, tail, grows = own + count, net, 0, 1, False
    while head == 0 or (head < tail and members < GROWN_SIZE and stars.mass[cluster] + around < least):
        centre, head = stars.queue[head], head + 1
        for slot in range(hypergraph.net_starts[centre], hypergraph.net_starts[centre + 1]):
            v = hypergraph.pins[slot]
            if v >= hypergraph.elements or stars.clusters[v] >= 0:
                continue
            if not members:
                stars.community[cluster], stars.classes[cluster] = stars.community[v], stars.classes[v]
                stars.mass[cluster], size = 0, pin_count(hypergraph, net) - 1
                grows = size < GROWN_SIZE and WORTH_GROWING * size * stars.mass[v] < least
            elif not _fits(stars, cluster, v):
                continue
            stars.mass[cluster] += stars.mass[v]
            stars.clusters[v], members = count, members + 1
            for arc in range(hypergraph.vertex_starts[v], hypergraph.vertex_starts[v + 1]):
                near = hypergraph.nets[arc]
                if grows:
                    stars.queue[tail] = near
                    tail += (stars.nearby[near] != count) & (tail < LONGEST_QUEUE)
                stars.nearby[near] = count
        if members and hypergraph.holders[centre] < own:
            around += stars.mass[hypergraph.holders[centre]]
    return count + (members > 0)


@step
def _best_nearby(hypergraph: Hypergraph, stars: Stars, v: int) -> int:
    """The cluster with room that most of v's nets are near, the lightest among equals; or -1."""
    first, own = hypergraph.vertex_starts[v], len(hypergraph.work)
    end, best, best_rating = min(wide(hypergraph.vertex_starts[v + 1]), first + MOST_VOTES), -1, -1.0
    for arc in range(first, end):
        cluster, votes = stars.nearby[hypergraph.nets[arc]], 0
        for other in range(first, end):
            votes += stars.nearby[hypergraph.nets[other]] == cluster
        mass = stars.mass[own + cluster]
        fits = (cluster >= 0) & _fits(stars, own + cluster, v)
        better = fits & (votes - mass > best_rating)
        best, best_rating = (cluster, votes - mass) if better else (best, best_rating)
    return best


@lean_kernel
def _gather_stars(hypergraph: Hypergraph, stars: Stars, scale: np.ndarray, least: float) -> int:
    count, own = 0, len(hypergraph.work)
    for v in range(own):
        # A community has one home, is fixed alike (and then to its home), and all in it have state or none has.
        stars.community[v] = 4 * hypergraph.home[v] + 2 * (hypergraph.fixed[v] >= 0) + (hypergraph.state[v] > 0)
        mass = 0.0
        for phase in range(len(scale)):
            mass += hypergraph.work[v, phase] * scale[phase]
        stars.mass[v] = mass
    for net in range(hypergraph.node_nets):
        if stars.nearby[net] < 0:
            count = _found_star(hypergraph, stars, net, count, least)
    for v in range(hypergraph.elements):
        if stars.clusters[v] < 0:
            stars.clusters[v] = _best_nearby(hypergraph, stars, v)
            if stars.clusters[v] >= 0:
                stars.mass[own + stars.clusters[v]] += stars.mass[v]
        while stars.clusters[v] < 0:
            count = _found_star(hypergraph, stars, hypergraph.nets[hypergraph.vertex_starts[v]], count, 0.0)
    for net in range(hypergraph.node_nets):
        node = hypergraph.holders[net]
        if node >= own:
            continue
        # A free node joins an element of its net, one from its own home if there is any.
        for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
            v = hypergraph.pins[slot]
            alike = stars.classes[node] == NO_CLASS or (v < own and stars.classes[node] == stars.classes[v])
            if v < hypergraph.elements and hypergraph.fixed[node] < 0 and alike:
                at_home = stars.community[v] >> 2 == stars.community[node] >> 2
                if stars.clusters[node] < 0 or at_home:
                    stars.clusters[node] = stars.clusters[v]
                if at_home:
                    break
        if stars.clusters[node] < 0:
            stars.clusters[node], stars.community[own + count] = count, stars.community[node]
            count += 1
    return count


@lean_kernel
def _list_meetings(hypergraph: Hypergraph, links: Links, clusters: np.ndarray, meetings: Meetings) -> int:
    """Returns a bound on the number of edges."""
    end = edges = 0
    for net in range(len(hypergraph.holders)):
        start, everything = end, 0
        for slot in range(hypergraph.net_starts[net], hypergraph.net_starts[net + 1]):
            cluster, link = clusters[hypergraph.pins[slot]], hypergraph.pin_links[slot]
            known = meetings.latest[cluster] >= start
            entry = unsigned(meetings.latest[cluster] if known else end)
            meetings.phases[end] = 0
            meetings.clusters[entry], meetings.latest[cluster] = cluster, entry
            meetings.phases[entry] |= links.phases[link]
            everything |= links.bits[link]
            end += not known
        if end - start == 1:
            meetings.latest[meetings.clusters[start]], end = -1, start
        meetings.starts[net + 1], ring = end, end - start > LARGEST_CLIQUE
        for entry in range(start, end):
            meetings.counts[meetings.clusters[entry]] += 1
        for phase in range(links.set_sizes.shape[1] if end > start else 0):
            members = 0
            for entry in range(start, end):
                members += (meetings.phases[entry] >> (phase % PHASE_BITS)) & 1
            # Parting one cluster from the others then costs the net once.
            meetings.strengths[net, phase] = links.set_sizes[everything, phase] / (2 if ring else max(members - 1, 1))
        edges += (end - start) * (2 if ring else end - start - 1)
    return edges


@step
def _sort_by_cluster(meetings: Meetings) -> None:
    """Fill `by_cluster`, and turn each cluster's count into the end of its run there."""
    total = 0
    for cluster in range(len(meetings.counts)):
        meetings.counts[cluster], total = total, total + meetings.counts[cluster]
        meetings.latest[cluster] = -1
    for net in range(len(meetings.strengths)):
        for entry in range(meetings.starts[net], meetings.starts[net + 1]):
            row = meetings.counts[meetings.clusters[entry]]
            meetings.by_cluster[row, 0], meetings.by_cluster[row, 1] = net, entry - meetings.starts[net]
            meetings.counts[meetings.clusters[entry]] = row + 1


@lean_kernel
def _join_clusters(hypergraph: Hypergraph, clusters: np.ndarray, meetings: Meetings, graph: Graph) -> None:
    for v in range(len(hypergraph.work)):
        graph.state[clusters[v]] += hypergraph.state[v]
        for phase in range(hypergraph.work.shape[1]):
            graph.work[clusters[v], phase] += hypergraph.work[v, phase]
    _sort_by_cluster(meetings)
    end = cleared = 0
    for cluster in range(len(graph.work)):
        start = end
        for row in range(meetings.counts[cluster - 1] if cluster else 0, meetings.counts[cluster]):
            net, place = meetings.by_cluster[row, 0], wide(meetings.by_cluster[row, 1])
            ours = meetings.phases[meetings.starts[net] + place]
            first, size = wide(meetings.starts[net]), wide(meetings.starts[net + 1]) - meetings.starts[net]
            cleared = clear_edges(graph, cleared, end + LARGEST_CLIQUE)
            for turn in range(1, size if size <= LARGEST_CLIQUE else 3):  # Round the net, or to both sides in its ring.
                ahead = place + (size - 1 if size > LARGEST_CLIQUE and turn == 2 else turn)
                entry = unsigned(first + (ahead - size if ahead >= size else ahead))
                neighbour = meetings.clusters[entry]
                # Free of branches, since whether an edge is new cannot be predicted.
                new = meetings.latest[neighbour] < start
                slot = unsigned(end if new else meetings.latest[neighbour])
                meetings.latest[neighbour], graph.neighbours[slot], end = slot, neighbour, end + new
                if graph.halo.shape[1] == 0:
                    graph.weights[slot] += meetings.strengths[net, 0] * (ours & meetings.phases[entry] & 1)
                for phase in range(graph.halo.shape[1]):
                    weight = meetings.strengths[net, phase] * (
                        (ours & meetings.phases[entry]) >> (phase % PHASE_BITS) & 1
                    )
                    graph.weights[slot] += weight
                    graph.halo[slot, phase] += weight
        graph.starts[cluster + 1] = end
