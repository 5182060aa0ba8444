"""Whole jobs: the one driver, checkpoints, reports, and the guard under every write."""
