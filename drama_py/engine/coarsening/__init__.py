"""From the finest graph or hypergraph down to a few vertices a part."""
