"""What a step of the closed loop is, and what must exist before the first."""
