"""`diagnose`: which specification tests apply to a formula, and what they point to."""
