"""The command line: flags, progress, messages and exit codes. `_main.main` is its entry point."""
