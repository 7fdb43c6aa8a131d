"""The multilevel partitioning engine. It sees arrays, never a mesh or a file."""
