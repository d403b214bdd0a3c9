"""The command line: its commands, and the flags and work that they share."""
