"""Whether a design is sound, in plain words."""
