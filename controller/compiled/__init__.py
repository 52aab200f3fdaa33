"""The plans of a large study, compiled with Numba. They equal the plain ones to rounding."""
