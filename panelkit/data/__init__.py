"""Files to a validated panel."""
