"""The functions and classes that `lossympc` exports, beyond those that the commands use."""
