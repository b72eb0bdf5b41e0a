"""Discrete outcomes."""
