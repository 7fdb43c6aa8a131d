"""Graphs, hypergraphs, the machine and the goal: what every stage works on."""
