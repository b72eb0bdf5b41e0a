"""Monte Carlo experiments: designs, replications and their summaries."""
