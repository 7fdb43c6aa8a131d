"""Balancing and improving a partition on one level of the graph hierarchy."""
