"""Unit roots, cointegration and vector autoregressions."""
