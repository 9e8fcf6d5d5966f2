"""Random changes to training trials that should leave their label alone."""
