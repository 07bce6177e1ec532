"""Grids, and domains that Gmsh meshes."""
