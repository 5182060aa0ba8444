"""Whole jobs: the stages in order, checkpoints, and the reports on them."""
