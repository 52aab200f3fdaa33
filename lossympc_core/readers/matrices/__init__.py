"""Matrices, typed or in files. `values` is the way in."""
