"""Incomplete panels, quantiles, simulation estimators and other extensions."""
