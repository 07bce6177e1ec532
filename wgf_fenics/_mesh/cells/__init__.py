"""Admissible cells from elements: the elements themselves, or their Voronoi dual."""
