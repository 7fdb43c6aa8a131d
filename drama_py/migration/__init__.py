"""Moving elements, nodes and their data to new owners, and the numbering that results."""
