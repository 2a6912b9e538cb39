"""Whole studies: starts, groups, workers and resuming."""
