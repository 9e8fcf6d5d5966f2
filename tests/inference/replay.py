"""Replay a recording through real LSL outlets to ``eegtorch stream``, and print what came of it.

LSL's discovery broadcasts, so this runs only through ``tests.network.isolated``.
"""

import json
import subprocess
import sys

import numpy as np
import pylsl


def outlet(plan, order):
    info = pylsl.StreamInfo("amp", "EEG", len(order), plan["sfreq"], "float32", "")
    info.set_channel_labels([plan["channels"][k] for k in order])
    if plan["unit"]:
        info.set_channel_units(plan["unit"])
    return pylsl.StreamOutlet(info)


def replay(plan):
    """Each part is one connection: the order of its rows, and the spans that are sent."""
    signal, sfreq, origins, published = np.load(plan["signal"]), plan["sfreq"], [], []
    markers = pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", "cues"))
    # A second stream of that name, which is newer and says nothing.
    _idle = pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", "idle"))
    command = [sys.executable, "-m", "eegtorch", "stream", "source=amp", *plan["options"]]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            (found,) = pylsl.resolve_byprop("name", "eegtorch", timeout=90)
            results = pylsl.StreamInlet(found)
            classes = results.info(30).get_channel_labels()
            results.open_stream(30)
            for part in plan["parts"]:
                source = outlet(plan, part["order"])
                assert source.wait_for_consumers(30)
                origins.append(origin := pylsl.local_clock())
                assert not plan["cues"] or markers.wait_for_consumers(30)
                for onset, label in plan["cues"]:
                    markers.push_sample([label.encode("cp1252")], origin + onset)
                for start, stop in part["spans"]:
                    for first in range(start, stop, 64):
                        rows = np.arange(first, min(first + 64, stop))
                        source.push_chunk(
                            signal[part["order"]][:, rows].T.copy(), list(origin + rows / sfreq)
                        )
                for _ in range(part["expected"]):
                    published.append(results.pull_sample(30))
                    assert published[-1][0] is not None
                del source
            lines = [process.stdout.readline() for _ in range(1 + len(published))]
        finally:
            process.terminate()
            said = process.communicate()[1]
            print(said, file=sys.stderr)
    found = {"lines": lines, "published": published, "origins": origins, "classes": classes}
    return found | {"said": said, "status": process.returncode}


if __name__ == "__main__":
    print(json.dumps(replay(json.loads(sys.argv[1]))))
