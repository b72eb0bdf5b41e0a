"""Arrays in, arrays out: nothing here knows about panels, formulas or results."""
