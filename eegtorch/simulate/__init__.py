"""Neurons, populations and blood flow as batched, differentiable differential equations."""

from eegtorch.simulate._dynamics import Dynamics
from eegtorch.simulate._minicolumns import Minicolumns
from eegtorch.simulate._neurons import HodgkinHuxley, MorrisLecar, Network, alpha_function
from eegtorch.simulate._observation import Balloon, Observed, observe
from eegtorch.simulate._populations import AlphaRhythm, JansenRit

__all__ = [
    "AlphaRhythm",
    "Balloon",
    "Dynamics",
    "HodgkinHuxley",
    "JansenRit",
    "Minicolumns",
    "MorrisLecar",
    "Network",
    "Observed",
    "alpha_function",
    "observe",
]
