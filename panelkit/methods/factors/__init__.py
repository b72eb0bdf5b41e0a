"""Common factors and cross-sectional dependence."""
