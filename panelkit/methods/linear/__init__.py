"""Static linear models."""
