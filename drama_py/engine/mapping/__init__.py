"""Fitting a partition to a network whose links differ."""
