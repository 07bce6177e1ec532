"""Seeded random problems and kills."""
