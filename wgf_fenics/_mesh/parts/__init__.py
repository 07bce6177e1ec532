"""Each rank's part of the cells."""
