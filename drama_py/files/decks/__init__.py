"""Solver decks: LS-DYNA, OpenRadioss, Abaqus and Nastran."""
