"""Coefficients that vary over entities or time."""
