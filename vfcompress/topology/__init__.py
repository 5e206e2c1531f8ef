"""Locating, classifying, reducing and comparing critical points."""
