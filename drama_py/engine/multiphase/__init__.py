"""Partitioning phase by phase."""
