"""Internal: what commands need and operators do not. This file imports nothing, not even torch."""
