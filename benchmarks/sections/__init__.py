"""The sections of run.py, one module for each subject."""
