"""The DRAMA cost model: what a partition costs, in seconds."""
