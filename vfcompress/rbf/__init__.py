"""Kernels, solvers, cells and blending, and evaluation."""
