"""First partitions of a small graph that one process holds whole."""
