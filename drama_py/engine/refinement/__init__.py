"""Improving a partition on one level: the objective, and annealing on a graph and on the hypergraph."""
