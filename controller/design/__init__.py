"""What runs once: the gains, the quadratic forms and the stored maps. `mpc` gathers them."""
