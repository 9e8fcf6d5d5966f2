"""A run of ``eegtorch train``: its settings, plan, scores and output folder, and grids of runs."""
