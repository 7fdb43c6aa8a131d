"""Partitions of plain points by their coordinates, in one process or across ranks."""
