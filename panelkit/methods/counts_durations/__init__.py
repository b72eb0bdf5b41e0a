"""Counts and durations."""
