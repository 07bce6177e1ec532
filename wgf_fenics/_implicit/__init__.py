"""The implicit step: BDF2 on the balance law, with monotone fluxes and Newton's method."""

from .method import ImplicitMethod

__all__ = ["ImplicitMethod"]
