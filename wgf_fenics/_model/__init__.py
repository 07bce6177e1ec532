"""The equation, as data."""

from .model import Model

__all__ = ["Model"]
