"""Adapters for other partitioners. Each has `MISSING`: None, or what to install."""
