"""A scan's time and memory against the number of files: 200 and 2,000 of a minute, in one folder.

python experiments/archive.py [OPTION ...]

The files are links to one of simulated noise. The options go to ``eegtorch predict``.
"""

import sys
import tempfile
import time
from pathlib import Path

from long_recordings import peak_megabytes, write_noise


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = write_noise(Path(folder, "noise.edf"), 1 / 60)
        for count in (2, 200, 2000):
            (source := Path(folder, str(count))).mkdir()
            for k in range(count):
                (source / f"{k}.edf").hardlink_to(file)
            options = ["model=builtin:seizure_v2", f"input={source}", f"output={source}-out"]
            start = time.perf_counter()
            peak = peak_megabytes(*options, "progress=false", *sys.argv[1:])
            print(f"{count} files: {time.perf_counter() - start:.1f} s, peak of {peak:.0f} MB")


if __name__ == "__main__":
    main()
