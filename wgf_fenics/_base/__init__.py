"""MPI start-up, errors and checks of arguments."""
