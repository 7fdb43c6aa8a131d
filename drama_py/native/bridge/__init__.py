"""The Python half of each C call. `entry.serve` finds a function here by the name that the C source gives it.

A library that a user built stays in their programs after an upgrade, so these names and arguments may only be added to.
"""
