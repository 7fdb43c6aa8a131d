"""Refinement on the levels of the graph hierarchy."""
