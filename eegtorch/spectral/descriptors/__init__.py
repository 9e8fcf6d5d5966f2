"""Numbers that describe a signal: band power, spectral shape, statistics and chaos."""
