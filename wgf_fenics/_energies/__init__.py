"""The energies."""
