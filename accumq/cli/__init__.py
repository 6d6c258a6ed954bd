"""The `accumq` command: one module for each subcommand."""
