"""Compress vector fields into files of radial basis functions."""
