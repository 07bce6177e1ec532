"""The equation, as data."""

from .model import Model, Velocity, potential_offset

__all__ = ["Model", "Velocity", "potential_offset"]
