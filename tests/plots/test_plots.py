import io

import numpy as np
import pytest
import torch

from eegtorch import forward, plots
from eegtorch.errors import InputError
from eegtorch.filters import Butterworth

CHANNELS = ["Fz", "C3", "Cz", "C4", "Pz", "ECG"]


def test_a_map_peaks_on_the_side_of_its_electrode():
    figure = plots.scalp_maps(torch.eye(6)[[1, 0]], CHANNELS, ["C3", "Fz"])
    peaks = []
    for axes in figure.axes[:2]:
        image = np.ma.filled(axes.images[0].get_array(), 0)
        peaks.append(np.array(np.unravel_index(np.nanargmax(image), image.shape)) / image.shape)
    assert peaks[0][1] < 0.4  # left
    assert peaks[1][0] > 0.6  # front, as the image starts at the bottom
    with pytest.raises(InputError, match="known position"):
        plots.scalp_maps(np.zeros((1, 4)), ["a", "b", "c", "C3"])


def test_the_confusion_matrix_counts_by_true_class_and_takes_any_name():
    figure = plots.confusion_matrix([0, 0, 0, 1], [0, 1, 1, 1], [r"$\bad$", "b"])
    assert [text.get_text() for text in figure.axes[0].texts] == ["1", "2", "0", "1"]
    figure.savefig(io.BytesIO())


def test_the_roc_legend_gives_the_area():
    p = np.array([0.1, 0.4, 0.35, 0.8])
    figure = plots.roc_curves([0, 0, 1, 1], np.stack([1 - p, p], 1), ["a", "b"])
    assert figure.axes[0].get_legend().get_texts()[0].get_text() == "b: 0.750"


def test_the_drawn_response_is_6_db_down_at_a_zero_phase_cutoff():
    (line,) = plots.filter_responses(Butterworth(8, 30, 100, learnable=True)).axes[0].lines
    assert np.interp([8, 30], *line.get_data()) == pytest.approx([-6.02, -6.02], abs=0.01)


def test_a_time_frequency_map_in_decibels_with_its_cone():
    values = np.array([[1, 10j, 1], [0, 1, 1]])
    figure = plots.time_frequency_map([5, 10], [0, 1, 2], values, decibels=True, cone=values == 0)
    power, veil = figure.axes[0].collections
    assert power.get_array().tolist() == [[-20, 0, -20], [-40, -20, -20]]
    assert veil.get_array().count() == 1
    with pytest.raises(InputError, match="pick a trial and a channel"):
        plots.time_frequency_map([5, 10], [0, 1, 2], values[None])


@pytest.mark.parametrize("channels", [CHANNELS, list("abcdef")])
def test_each_component_gets_its_three_signatures(channels):
    factors = [torch.rand(size, 2) for size in (6, 3, 4)]
    figure = plots.factor_signatures(factors, channels, [1, 2, 3], [0, 1, 2, 3])
    assert len(figure.axes) == 6
    assert figure.axes[5].lines[0].get_ydata().tolist() == factors[2][:, 1].tolist()


def test_traces_before_and_after_share_their_scale_and_level():
    after = np.zeros((2, 2000))
    before = after + np.linspace(0, 1e-4, 2000)
    lines = plots.traces(after, 100, ["a", "b"], before=before, start=5).axes[0].lines
    assert [line.get_ydata()[0] for line in lines] == [0, -1, 0, -1]
    assert lines[0].get_xdata()[0] == 5
    assert 0.5 < lines[0].get_ydata()[-1] < 1


def test_a_source_map_draws_the_strongest_source_last_at_its_place():
    positions = torch.tensor([[0.01, 0.02, 0.03], [0.0, 0.0, 0.0]], dtype=torch.float64)
    figure = plots.source_map([5.0, 1.0], positions, outline=forward.icosphere(1, 0.08))
    fronts = [axes.collections[0].get_offsets()[-1].tolist() for axes in figure.axes[:3]]
    assert fronts == [[10, 20], [10, 30], [20, 30]]


def test_a_partial_montage_is_not_drawn_over_the_whole_head():
    def height(channels):
        image = plots.scalp_maps(np.arange(len(channels)), channels).axes[0].images[0]
        path = image.get_clip_path().get_fully_transformed_path()
        return path.get_extents().height / image.axes.bbox.height

    occipital = ["O1", "Oz", "O2", "PO3", "POz", "PO4"]
    assert height(occipital) < 0.5 < 0.8 < height([*occipital, "Fp1", "T7", "T8", "Cz"])
