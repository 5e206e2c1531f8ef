"""The vfc command: each module parses one command's options and prints its result."""
