"""Entropy coding of integers, masks and exact arrays."""
