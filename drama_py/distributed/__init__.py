"""A mesh in pieces, one a rank: what the pieces share, and how rows travel between them."""
