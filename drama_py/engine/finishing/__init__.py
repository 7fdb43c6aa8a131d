"""The last level: improving and levelling a partition on the true cost."""
