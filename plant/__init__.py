"""The true system: its dynamics, its noise and the process that runs them."""
