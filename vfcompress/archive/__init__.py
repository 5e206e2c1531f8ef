"""A whole .vrbf: building one from an input, reading it as a store, and measuring it."""
