"""The engine's tuning, as one value that travels with the goal. Each group names the benchmark that judges it.

Temperatures are in a vertex's mean edge weight on a graph, and in typical nets on the hypergraph. Amounts of
work are in unit weights: the work of a typical vertex of the level.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple


class Coarsening(NamedTuple):
    """Judged by the cuts of plain graphs in `bench-peers`."""

    reorder_from_pins: int = 2_000_000  # a smaller hypergraph fits into the cache, however it is numbered
    stars_per_part: int = 40  # at least, so that the first clusters leave room to balance
    grown_per_part: int = 600  # stars grow until a part has about so few,
    stars_beside_faces: int = 2000  # where faces carry the data, which stars round nodes know nothing of
    heaviest: float = 2.0  # a vertex's mass divided by the mean on the coarsest level, at most
    headroom: float = 1.6  # the same on the way there, divided by the mass of a full cluster of mean vertices
    idle_mass: float = 0.02  # share of the mass spread evenly, so that regions without work stay divisible
    overshoot: float = 1.25  # a level within this factor of the size wanted is the last
    least_shrinkage: float = 0.93  # a level with more than this share of its parent's vertices is not built
    two_hop_above: float = 0.7  # with more clusters than this share of the vertices, non-neighbours merge too


class Initial(NamedTuple):
    """Judged by the cuts of plain graphs in `bench-peers`, and the `mapped_` ones by `bench-mapping`."""

    block_size: int = 48  # vertices at which a block is bisected
    mapped_block_size: int = 64
    mapped_tries: int = 3  # times the usual number, since a try may also lie the wrong way round
    block_sweeps: int = 8  # of annealing all blocks together, on each level
    shared_above: int = 40000  # The runs on a mesh share the levels that have more than this in all
    shared_above_per_part: int = 200  # and more than this a part.
    choice_growth: int = 3  # competing starts are refined until the graph is this many times the coarsest


class Targets(NamedTuple):
    """How maxima become targets and prices. Judged by the time lost in `bench-peers`."""

    widest_spread: float = 0.12  # share of its load by which a part of a few vertices may stray in annealing
    widest_slack: float = 0.12  # and the share up to which a plentiful phase gets more slack
    scarce_slack: float = 0.7  # a factor on the spread of a scarce phase
    largest_unit: float = 2.5  # the unit weight divided by the mean, at most: a few giants must not set the scale


class GraphRefinement(NamedTuple):
    """Judged by the cuts and the time lost in `bench-peers`."""

    hot: float = 0.38  # a level is annealed from this temperature
    cold: float = 0.13  # to this one, and then swept once downhill
    combining: float = 0.3  # a little cooler than `hot`, so that an offspring keeps what its parent had
    spread: float = 0.7  # unit weights by which a part's work strays at the hot end
    slack: float = 1.4  # a factor on that for a mesh's plentiful phases
    spread_from: int = 60  # vertices a part from which that grows, since long boundaries need more slack,
    spread_power: float = 0.25  # by this power of their number
    margin: float = 0.5  # unit weights by which a plain graph's parts aim under their limits
    learning: float = 0.2  # the multipliers' step per sweep
    sweeps_per_round: int = 6  # between two updates of the targets
    jumps: int = 7  # far parts that a vertex of an overloaded part tries
    jump_temperature: float = 0.3
    hardest_jump: float = 2.0  # the penalty's weight in the last round of jumps, divided by that of annealing
    most_urgency: float = 8.0  # a factor on that, where annealing has stalled and a vertex's time is worth more
    kept_pull: float = 0.5  # share of that factor, and of the multipliers, that the annealing after those jumps keeps
    jump_learning: float = 0.1
    excess_cost: float = 0.2  # share of a trial's excess work that finer levels are expected to leave


class HypergraphRefinement(NamedTuple):
    """Judged by the time lost and the time taken in `bench-peers`."""

    hot: float = 0.22
    cold: float = 0.1
    spread: float = 0.9  # typical moves by which a part's work strays at the hot end
    slack: float = 2.0  # a factor on that for plentiful phases
    last_penalty: float = 4.0  # the penalty's weight in the last sweep, divided by that in the first
    learning: float = 0.3
    margin: float = 0.5  # unit weights by which parts aim under their limits
    first_singles: float = 0.2  # share of the moves that take one element only, in the first sweep
    last_singles: float = 0.6  # and in the last
    # Sweeps take most of the time and win a few percent of the halo, so their number goes by what the halo costs:
    least_sweeps: float = 0.65  # this share of the effort's where it is free,
    expensive_halo: float = 0.06  # all of them more where it takes this share of a step,
    most_sweeps: float = 1.7  # and this many times the effort's at most
    overload_sweeps: int = 18  # at most, round the parts that are still overloaded
    overload_growth: float = 1.4  # of the penalty's weight from each of those to the next
    allowed_lateness: float = 0.1  # share of the mean halo by which a part may be late without them
    threads_from_nets: int = 1500  # cut nets
    threads_from_parts: int = 8  # and parts from which two threads pay


class Diffusion(NamedTuple):
    """Judged by the rows "diffusion" and "local" of `bench-adaptive`."""

    reach: float = 3.0  # unit weights of excess that annealing mends without a flow
    jump_above: float = 6.0  # unit weights above a limit at which, after the flow, a finer level tries jumps
    stalled: float = 3.0  # unit weights by which a part must stay off its target in annealing to be sent jumps
    sampled_nets: int = 30  # a part, from which the hypergraph's boundaries are estimated


class Balancing(NamedTuple):
    """Move selection. Judged by the time lost on the fast network in `bench-peers`."""

    reach: int = 3  # unit weights that a round can take from a part without scattering it
    slots: int = 48  # candidates a part
    scarce_lateness: float = 1.5  # unit weights over its target from which a part offers scarce work to any other,
    plentiful_lateness: float = 5.0  # and plentiful work
    sampled_nets: int = 70  # a part, in the search for candidates
    sweeps: int = 12  # over the candidates, in a round
    gentle_repairs: int = 2  # rounds without progress after which a repair minds neither moves nor the parts' times
    patience: int = 8  # rounds without progress after which a limit counts as out of reach
    most_rounds: int = 60
    hair: float = 0.1  # unit weights by which limits are lowered when parts stay just above them


class Fragments(NamedTuple):
    """Judged by the components and the time lost in `bench-scale` and `bench-peers`."""

    one_phase: float = 0.5  # a component is a fragment if it has less than this share of its part's work
    several_phases: float = 0.005  # the same in every phase, where there are several
    strays: float = 0.05  # elements a part that levelling may leave apart in a fresh partition of one phase
    largest: int = 24  # elements in a fragment that is looked for


class Interleaving(NamedTuple):
    """Judged by the blind rows of `bench-plan`."""

    cells_per_part: int = 1024  # on which patches form,
    fewest_cells: int = 8192  # within these bounds
    most_cells: int = 200_000
    sizes: int = 5  # of hot spots,
    size_ratio: float = 4.0  # each this much smaller than the one before
    growth: float = 0.65  # a hot spot's work grows as this power of its size
    tail: float = 4.0  # a factor on the work of the smallest, which stand for all that are smaller still
    cover: float = 10.0  # hot spots of each size that a cell is in
    rim: float = 0.2  # a factor on the variance that a hot spot's sharp rim adds
    coarsest: int = 8  # clusters a part on the first level
    cluster_size: int = 2  # most cells that merge into one, per level
    dealt_above: float = 0.4  # A cluster starts on a random part if it has this share of the doubt for its work.
    halo_price: float = 0.9  # share of the cells' halo that is left after smoothing
    spread: float = 8.0  # vertices by which a part's work may stray on each level
    hot: float = 0.4  # each level is annealed from this temperature
    cold: float = 0.1  # to this one
    sweeps: int = 10  # on each level of cells; half as many once nothing jumps
    jumps: int = 4  # parts that a cell tries beside its neighbours',
    few_jumps: float = 0.02  # until no more than this share of a level's cells has jumped
    smoothing_sweeps: int = 6  # of the patches, on the hypergraph
    usual_horizon: float = 600.0  # Sweeps grow as the root of the steps that patches serve beyond so many,
    most_effort: float = 4.0  # up to this factor, or 2 on the cells.
    keeping: float = 0.9  # The present patches stay unless new ones lose less than this share of what they do.
    compact_favour: float = 0.85  # The same for compact parts that follow a forecast: its error is only a guess.
    small_doubt: float = 0.1  # share of a step below which compact parts are tried first,
    negligible: float = 0.02  # and kept if they lose no more than this beside twice their halo
    clear_gain: float = 0.5  # If patches lose less than this share of the doubt, compact parts are not tried.


class Distributed(NamedTuple):
    """Judged by `bench-ranks`."""

    group_size: int = 64  # parts that one rank partitions, or selects moves for, at once
    few_groups: int = 4  # up to so many, groups have that full size
    gathered_per_part: int = 800  # coarse vertices a part that are gathered for a group,
    gathered: int = 3200  # but no more than this in all,
    least_per_part: int = 100  # unless that leaves a part fewer than this
    gathered_afresh: int = 20000  # in all, for a fresh partition, which is made once and shapes all later ones
    afresh_above: float = 0.7  # share of the work that must move, above which groups ignore where it is
    even_groups: float = 0.3  # the share of all boundaries that groups give up to be rid of a random group's surplus
    migration_between_groups: float = 3.0  # a factor on the cost of migration, which a few of a group's parts bear
    ranks_at_part: int = 8  # about so many have a share of a part's boundary, where each rank has one part,
    slack_power: float = 0.25  # and the slack in annealing grows by this power of their number
    cheap_flow: int = 1024  # parts above which the excess that calls for a flow or jumps grows with their number
    trials_in_group: int = 8  # ranks that each have a go at their group's share
    deep_trial: int = 300  # vertices a part above which a rebalance's trial would spend its time on small levels,
    trial_cluster_size: int = 8  # and so merges this many at a time
    many_ranks: int = 8  # from so many on,
    trial_sweeps: int = 7  # the best of their attempts makes up for only so many sweeps in each,
    overload_learning: float = 1.3  # and this step of the multipliers for their caution round overloaded parts
    sweeps_per_round: int = 5  # on a graph, between two exchanges
    most_learning: float = 0.5  # the multipliers' step for all those sweeps, at most


@dataclass(frozen=True)
class Tuning:
    """All that can be set. The first fields are what `effort=` chooses, and are judged by `bench-peers`."""

    cluster_size: int  # most vertices that merge into one, per level
    bisections: int  # tries at each halving of a block
    sweeps: int  # of annealing, per level of the graph
    hypergraph_sweeps: int  # of annealing on the true cost
    jump_rounds: int  # in which load is sent to parts that are no neighbours
    starts: int = 1  # times that each way to start is tried on the coarsest level
    runs: int = 1  # of the whole multilevel scheme
    fresh_runs: int = 1  # the same, where there is no current partition and so only one way to start
    generations: int = 0  # in which the best run is combined with the others
    selections: int = 2  # rounds of move selection
    coarsest: int = 20  # vertices per part at which coarsening stops
    coarsening: Coarsening = field(default_factory=Coarsening)
    initial: Initial = field(default_factory=Initial)
    targets: Targets = field(default_factory=Targets)
    graph: GraphRefinement = field(default_factory=GraphRefinement)
    hypergraph: HypergraphRefinement = field(default_factory=HypergraphRefinement)
    diffusion: Diffusion = field(default_factory=Diffusion)
    balancing: Balancing = field(default_factory=Balancing)
    fragments: Fragments = field(default_factory=Fragments)
    interleaving: Interleaving = field(default_factory=Interleaving)
    distributed: Distributed = field(default_factory=Distributed)

    @property
    def thorough(self) -> bool:
        """Whether the user has asked for quality at any price, so that no shortcut may be taken."""
        return self.generations > 0


EFFORTS = {
    "fast": Tuning(cluster_size=8, bisections=2, sweeps=4, hypergraph_sweeps=3, jump_rounds=6),
    "default": Tuning(cluster_size=4, bisections=4, sweeps=14, hypergraph_sweeps=6, jump_rounds=10, fresh_runs=2),
    "strong": Tuning(
        cluster_size=3,
        bisections=8,
        sweeps=70,
        hypergraph_sweeps=30,
        jump_rounds=30,
        starts=2,
        runs=4,
        fresh_runs=6,
        generations=3,
    ),
}

# Above so many parts nearly every coarse vertex is on a boundary, and chance evens out between trials.
# Judged by `bench-scale`.
MANY_PARTS = 512
AT_MOST_WITH_MANY_PARTS = {"sweeps": 8, "hypergraph_sweeps": 3, "jump_rounds": 6, "fresh_runs": 1, "selections": 1}
COARSEST_WITH_MANY_PARTS = 8
# A few long links set the cost of a mapped partition, and rebalancing keeps its layout. Judged by `bench-mapping`.
AT_LEAST_WHEN_MAPPING = {"sweeps": 40, "hypergraph_sweeps": 30, "runs": 4, "generations": 2}
# With several weights, the cuts of a plain graph differ more from run to run, and need more levels.
# Judged by `bench-multiphase`.
FRESH_RUNS_WITH_WEIGHTS = 3
CLUSTER_SIZE_WITH_WEIGHTS = 3


def tuning_for(tuning: Tuning, parts: int, lays_out: bool, weights: int = 1) -> Tuning:
    """The tuning for this problem. `lays_out` says that a fresh partition is refined for a network's distances."""
    if weights > 1 and tuning.fresh_runs > 1:
        runs = max(tuning.fresh_runs, FRESH_RUNS_WITH_WEIGHTS)
        tuning = replace(tuning, fresh_runs=runs, cluster_size=min(tuning.cluster_size, CLUSTER_SIZE_WITH_WEIGHTS))
    if lays_out and tuning.sweeps >= EFFORTS["default"].sweeps:
        harder: dict[str, Any] = {key: max(getattr(tuning, key), n) for key, n in AT_LEAST_WHEN_MAPPING.items()}
        return replace(tuning, **harder)
    if parts > MANY_PARTS and not tuning.thorough:
        lighter: dict[str, Any] = {key: min(getattr(tuning, key), n) for key, n in AT_MOST_WITH_MANY_PARTS.items()}
        chosen = tuning.coarsest != Tuning.coarsest
        return replace(tuning, coarsest=tuning.coarsest if chosen else COARSEST_WITH_MANY_PARTS, **lighter)
    return tuning
