"""Adapters for finite-element frameworks. Each needs its framework, so `import drama_py` loads none."""
