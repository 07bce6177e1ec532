"""Extrapolations: two densities in, one out."""
