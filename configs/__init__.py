"""The Hydra configs that ship with eegtorch."""
