"""Monte Carlo: many runs of the closed loop, in batches."""
