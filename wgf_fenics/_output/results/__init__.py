"""What a run leaves, and how it gets there."""
