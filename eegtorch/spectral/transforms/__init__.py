"""Fourier, Hilbert, wavelet and quadratic transforms, and matching pursuit."""
