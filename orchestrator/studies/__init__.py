"""Monte Carlo: many runs in batches, on the cores that the processes use."""
