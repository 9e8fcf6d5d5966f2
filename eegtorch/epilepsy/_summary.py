"""The base of stages that sum a window up."""

from eegtorch.core import Stage


class Summary(Stage):
    """A stage whose last axis holds features."""

    def output_sfreq(self, sfreq: float | None) -> None:
        """The last axis is no longer time."""
