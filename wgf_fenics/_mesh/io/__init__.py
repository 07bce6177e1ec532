"""Meshes from files and from DOLFINx, and back to files."""
