"""From one training set to one model: fit, tune, and their cached and distributed forms."""
