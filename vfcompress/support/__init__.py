"""Errors, limits, compilation and safe output, shared by every layer."""
