"""Mesh formats other than solver decks."""
