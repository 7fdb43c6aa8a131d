"""The public calls: they turn a mesh and its costs into work for the engine, and its answer into a result."""
