"""`python -m wgf_fenics`, the same as `wgf`."""

from ._cli import main

main()
