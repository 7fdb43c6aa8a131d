"""Copies of other ranks' nodes, elements and faces, and the exchanges that keep them in step."""
