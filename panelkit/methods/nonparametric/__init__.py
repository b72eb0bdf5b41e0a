"""Nonparametric and partially linear models."""
