"""The MPC's steps, compiled with Numba. They equal the plain ones to rounding."""
