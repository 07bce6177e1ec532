"""Flows: state a problem, run it, and hand its states to the output."""
