"""The time from a sample to its decision, through real Lab Streaming Layer streams.

    EEGTORCH_DATA=DIR unshare -rn sh -c 'ip link set lo up; python experiments/live.py'

LSL's discovery broadcasts, so it insists on a network namespace that has only loopback. A recording
is replayed in real time, one sample a push. The time runs from the push of a window's last sample
until its probabilities arrive in this process.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pylsl

from eegtorch import data, training


def latencies(model: Path, recording: data.Recording, seconds: float) -> np.ndarray:
    info = pylsl.StreamInfo("amp", "EEG", len(recording.channels), recording.sfreq, "float32", "")
    info.set_channel_labels(recording.channels)
    source, found = pylsl.StreamOutlet(info), []
    command = [sys.executable, "-m", "eegtorch", "stream", f"model={model}", "source=amp"]
    with subprocess.Popen([*command, f"duration={seconds}"], stdout=subprocess.DEVNULL) as process:
        results = pylsl.StreamInlet(pylsl.resolve_byprop("name", "eegtorch", timeout=60)[0])
        results.open_stream()
        source.wait_for_consumers(60)
        start = pylsl.local_clock()
        for k, sample in enumerate(recording.signal.T.numpy()):
            if process.poll() is not None:
                break
            while (left := start + k / recording.sfreq - pylsl.local_clock()) > 0:
                answer, stamp = results.pull_sample(left)
                if answer is not None and np.isfinite(answer).all():
                    found.append(pylsl.local_clock() - stamp)
            source.push_sample(sample, start + k / recording.sfreq)
    return 1e3 * np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30)
    seconds, root = parser.parse_args().seconds, Path(os.environ["EEGTORCH_DATA"], "eegmmidb")
    routes = Path("/proc/net/route").read_text().splitlines()[1:]
    if any(not line.startswith("lo\t") for line in routes):
        sys.exit("there is a network beyond loopback; see the first lines of this file")
    recording = data.read_recording(root / "S001/S001R08.edf")
    for name in ("csp_lda", "filter_bank"):
        with tempfile.TemporaryDirectory() as folder:
            options = ["experiment=motor", f"data.root={root}", f"model={name}", "causal=true"]
            options += ["data.subjects=[S001]", "data.runs=[3,4]", "trainer.max_epochs=0"]
            training.train(training.compose_config([*options, f"output={folder}"]))
            found = latencies(Path(folder, "models/S001"), recording, seconds)
        middle, high = np.percentile(found, [50, 99])
        print(f"{name}: {len(found)} decisions, median {middle:.1f} ms, 99 % {high:.1f} ms")


if __name__ == "__main__":
    main()
