"""Samples and their geometries; arrays only."""
