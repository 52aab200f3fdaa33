"""The control laws, their analysis and the process that runs them."""
