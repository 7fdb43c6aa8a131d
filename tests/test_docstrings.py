"""The examples in the docstrings of public names give what they show, on two ranks."""

import doctest

import numpy as np
from mpi.harness import tests_of

import drama_py as drama


def check_the_examples(comm):
    runner, parser, tried = doctest.DocTestRunner(), doctest.DocTestParser(), set()
    for name in drama.__all__:
        example = parser.get_doctest(getattr(drama, name).__doc__ or "", {"np": np, "drama": drama}, name, None, 0)
        report = []
        failed, attempted = runner.run(example, out=report.append)
        assert not failed, "".join(report)
        if attempted:
            tried.add(name)
    assert tried >= {
        "CostModel",
        "Mesh",
        "evaluate",
        "node_halo",
        "partition",
        "partition_graph",
        "rebalance",
        "spread",
    }


test_on_ranks = tests_of(globals(), ranks=(2,))
