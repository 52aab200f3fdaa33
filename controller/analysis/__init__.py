"""The results of the paper, computed for the user's own plant. Numbers only, no wording."""
