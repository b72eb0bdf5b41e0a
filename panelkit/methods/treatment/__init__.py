"""Treatment effects."""
