"""Dependence across entities, and programme evaluation."""
