"""The model that a solver would run: ties, welds, rigid bodies, contact surfaces and prices, from any deck."""
