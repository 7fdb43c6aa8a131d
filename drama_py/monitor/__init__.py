"""Watching a running code: when to rebalance it, its log, and reports and pictures of it."""
