"""The user's own controller and dynamics: which version runs, and how it is called."""
