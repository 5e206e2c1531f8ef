"""Cutting fields into independent tiles, and running work on them."""
