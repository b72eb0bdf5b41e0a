"""Conditional likelihood, time invariance and state dependence."""
