"""The equation, as data."""

from .model import Model, potential_offset

__all__ = ["Model", "potential_offset"]
