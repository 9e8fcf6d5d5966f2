"""Filter recordings, mend their bad channels, remove blinks, and save them: ``eegtorch clean``."""

from eegtorch.cleaning._files import clean_files
from eegtorch.cleaning._steps import Cleaned, clean

__all__ = ["Cleaned", "clean", "clean_files"]
