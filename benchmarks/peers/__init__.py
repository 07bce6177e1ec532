"""The comparison problems in other programs."""
