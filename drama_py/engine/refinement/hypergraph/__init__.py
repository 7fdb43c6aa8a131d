"""Refinement on the finest level, where the cost is exact."""
