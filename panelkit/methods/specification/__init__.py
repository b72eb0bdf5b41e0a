"""Specification tests for linear models."""
