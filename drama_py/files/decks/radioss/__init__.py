"""OpenRadioss starter decks in the block format."""
