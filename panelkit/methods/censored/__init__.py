"""Censoring, truncation and sample selection."""
