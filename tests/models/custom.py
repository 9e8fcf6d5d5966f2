"""Stages as a user would write them."""

import torch
from torch import nn


class Power(nn.Module):
    def __init__(self, n_channels, sfreq, exponent=2):
        super().__init__()
        self.seen = n_channels, sfreq
        self.gain = nn.Parameter(torch.ones(n_channels, 1))
        self._exponent = exponent

    def forward(self, x):
        return (self.gain * x).abs().pow(self._exponent).mean(-1).log()
