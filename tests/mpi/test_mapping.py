import numpy as np
from mapping_scenes import costs_on, sheet

import drama_py as drama
from drama_py.exchange.profiling import measure_network
from mpi.harness import raises_everywhere, tests_of

PLACE = np.array([2, 0, 3, 1])  # of each rank along a chain
HOPS = np.abs(PLACE[:, None] - PLACE)
CHAIN = costs_on(machine=drama.Machine.measured(latency=1e-6 * HOPS, bandwidth=1e8 / np.maximum(HOPS, 1)))


def strip_in_rank_order(comm):
    owners = drama.Partition(np.repeat(np.arange(4), 192), None, 4)
    return drama.spread(*((sheet(96, 8), owners) if comm.rank == 0 else (None, None)), comm=comm).mesh


def check_ranks_end_up_in_the_order_of_the_chain(comm):
    piece = strip_in_rank_order(comm)
    for call in (drama.partition, drama.rebalance):
        for mapping in ("auto", "postmapped"):
            result = call(piece, CHAIN, comm=comm, mapping=mapping)
            sent = result.after.traffic[0]
            assert result.balanced and set(HOPS[sent.senders, sent.receivers]) == {1}, (call, mapping)


def check_a_machine_that_differs_or_does_not_fit_is_refused(comm):
    piece = strip_in_rank_order(comm)
    with raises_everywhere(comm, "costs differs between ranks"):
        drama.rebalance(piece, costs_on(machine=drama.Machine.grid(4, latency=comm.rank)), comm=comm)
    with raises_everywhere(comm, "machine is given for 8 parts"):
        drama.rebalance(piece, costs_on(machine=drama.Machine.grid(8)), comm=comm)


def check_ranks_are_measured_by_node(comm):
    found = measure_network(comm, hosts=["a", "b", "a", "b"])
    assert found.saturated.to_dict()["nodes"] == [0, 1, 0, 1]
    assert np.shape(found.peak.to_dict()["latency"]) == (2, 2)
    assert len(set(comm.allgather(found.saturated.fingerprint()))) == 1


test_on_ranks = tests_of(globals(), ranks=(4,))
