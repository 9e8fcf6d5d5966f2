"""Data sets: a file for each, which gives ``Trials``."""
