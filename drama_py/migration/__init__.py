"""A mesh in pieces: what the ranks share, and how elements, nodes and their data move between them."""
