"""Lagrangian branch and bound, and the two coordination methods."""
