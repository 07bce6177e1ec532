"""The implicit step: BDF2 on the balance law, with monotone fluxes and Newton's method."""

from .fields import Fields
from .method import ImplicitMethod

__all__ = ["Fields", "ImplicitMethod"]
