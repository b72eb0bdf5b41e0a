"""Incomplete panels and repeated cross-sections."""
