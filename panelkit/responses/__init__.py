"""What a fitted model says of its outcome on any rows: the mean, its slopes, and random draws."""
