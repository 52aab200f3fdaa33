"""A link's loss as a value: its syntax, its chain and its statistics."""
