"""The control laws, each a `Law` on a batch of runs. `choice` builds the one that is named."""
