"""The `lossympc` command: a module for each subcommand."""
