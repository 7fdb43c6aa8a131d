"""The mesh, its partition and its graphs."""
