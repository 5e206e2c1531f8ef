"""Least-squares fits in overlapping cells, and their packed form."""
