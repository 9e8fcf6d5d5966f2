"""What a second worker is worth in prediction, on generated files."""

import tempfile
import time
from pathlib import Path

import torch
from _timing import hardware
from long_recordings import default_model, write_noise

from eegtorch import inference

N_FILES, HOURS = 4, 5


def main() -> None:
    print(hardware(torch.device("cpu")))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "in").mkdir()
        file, model = write_noise(folder / "noise.edf", HOURS), default_model()
        for k in range(N_FILES):
            (folder / f"in/{k}.edf").symlink_to(file)
        for n in (1, 2):
            start = time.perf_counter()
            inference.predict_files(model, folder / "in", folder / f"out{n}", workers=n)
            print(
                f"predict workers={n}: {N_FILES * HOURS} hours in "
                f"{time.perf_counter() - start:.0f} s"
            )


if __name__ == "__main__":
    main()
