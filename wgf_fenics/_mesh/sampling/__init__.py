"""Values on the cells, from what a user gives."""
