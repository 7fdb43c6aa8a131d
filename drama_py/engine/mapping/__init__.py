"""Placing the parts of a finished partition on a network whose links differ."""
