"""The figures of all commands."""
