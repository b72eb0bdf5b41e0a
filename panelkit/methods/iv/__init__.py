"""Instrumental variables and systems of equations."""
