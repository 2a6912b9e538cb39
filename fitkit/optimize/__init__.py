"""Optimisers, and the one loop that evaluates the points they propose."""
