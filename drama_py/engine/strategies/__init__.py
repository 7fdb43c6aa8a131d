"""Ways to partition other than the multilevel scheme, built from its pieces."""
