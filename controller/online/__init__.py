"""What runs in every step: estimate, pose the problem, and solve it."""
