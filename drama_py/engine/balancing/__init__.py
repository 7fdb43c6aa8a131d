"""Bringing a refined partition under its ceilings, and its parts level to within a vertex."""
