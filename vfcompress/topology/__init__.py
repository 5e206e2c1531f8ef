"""Locating, classifying and reducing critical points; streamline curvature."""
