"""Whole estimators that several subjects use."""
