"""Estimation by simulation."""
