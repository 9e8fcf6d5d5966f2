"""Transform lengths that FFT libraries handle quickly."""


def fast_length(n: int) -> int:
    """The least length of at least ``n`` that is a power of two times 1, 3, 5, 9 or 15.

    Lengths with more odd factors are shorter but, on a CPU, take longer.
    """
    return min(odd << max(1, (-(-n // odd) - 1).bit_length()) for odd in (1, 3, 5, 9, 15))
