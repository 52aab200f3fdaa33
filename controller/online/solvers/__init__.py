"""Solvers for the optimisation of one step. `choice` picks among them."""
