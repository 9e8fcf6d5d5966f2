"""Draw what the default motor model learns of one person: the README's picture.

EEGTORCH_DATA=DIR python experiments/learnt.py
"""

import os
from pathlib import Path

import matplotlib.image
import numpy as np
import torch
from matplotlib.backends.backend_agg import FigureCanvasAgg

from eegtorch import data, filters, plots, training
from eegtorch.training.report._interpretation import power_patterns


def main() -> None:
    trials = data.load_eegmmidb(Path(os.environ["EEGTORCH_DATA"], "eegmmidb"), subjects=[1])
    decoder = training.EEGClassifier(
        "filter_bank",
        sfreq=trials.sfreq,
        channels=trials.channels,
        overrides=["trainer.max_epochs=8"],
    )
    model = decoder.fit(trials.x.numpy(), np.array(trials.classes)[trials.y]).model_
    with torch.no_grad():
        maps, titles, _ = power_patterns(model, trials, model(trials.x).double())
    start = filters.Butterworth([8, 8, 13], [32, 13, 32], trials.sfreq)
    panels = []
    for figure in (
        plots.filter_responses(model.pipeline.stages["bank"], before=start),
        plots.scalp_maps(maps, trials.channels, titles, unit="correlation"),
    ):
        figure.set_figheight(2.4)
        (canvas := FigureCanvasAgg(figure)).draw()
        panels.append(np.asarray(canvas.buffer_rgba()))
    matplotlib.image.imsave(Path(__file__).parents[1] / "docs/images/learnt.png", np.hstack(panels))


if __name__ == "__main__":
    main()
