import numpy as np
import pytest
import torch
from scipy import signal, stats
from statsmodels.multivariate.manova import MANOVA
from statsmodels.stats.multitest import multipletests

from eegtorch import classifiers, data, evoked, plots, spatial
from eegtorch.errors import InputError
from tests.compare import assert_near, noise, sine


def test_the_worked_anova_of_majumdars_survey():
    groups = [
        [20, 20, 17, 19, 20, 19, 21, 19],
        [21, 20, 21, 22, 20, 20, 23, 19],
        [25, 23, 22, 23, 21, 22, 22, 23],
        [26, 27, 24, 27, 25, 28, 26, 27],
    ]
    x, y = torch.tensor(groups).flatten().double(), np.repeat(list("abcd"), 8)
    found = evoked.anova(x, y)
    assert (round(float(found.statistic), 2), found.freedom) == (46.56, (3, 28))
    assert_near(found.p_value, stats.f_oneway(*groups).pvalue, 1e-9)
    ranks, expected = (
        evoked.kruskal_wallis(torch.stack([x, 1e-6 * x], 1), y),
        stats.kruskal(*groups),
    )
    assert_near(ranks.statistic, [expected.statistic] * 2, 1e-12)
    assert_near(ranks.p_value[0], expected.pvalue, 1e-9)


@pytest.mark.parametrize(("n_groups", "n_variables"), [(2, 2), (3, 2), (4, 5)])
def test_manova_equals_statsmodels(n_groups, n_variables):
    y = np.arange(41) % n_groups
    x = noise(41, n_variables, 3) + 0.3 * torch.from_numpy(y)[:, None, None]
    design = np.c_[np.ones(41), np.eye(n_groups)[y][:, 1:]]
    found = evoked.manova(x, y)
    table = (
        MANOVA(x[..., 1].numpy(), design)
        .mv_test([("y", np.eye(n_groups)[1:])])
        .results["y"]["stat"]
    )
    ours = [found.wilks[1], *found.test.freedom, found.test.statistic[1], found.test.p_value[1]]
    assert list(map(float, ours)) == pytest.approx(table.loc["Wilks' lambda"].tolist())
    # The F to remove a variable is the groups' effect on it with the others as covariates.
    others, own = x[:, 1:, 1].numpy(), x[:, 0, 1].numpy()
    full, reduced = (np.linalg.lstsq(np.c_[d, others], own)[1][0] for d in (design, design[:, :1]))
    assert found.partial[0, 1] == pytest.approx(full / reduced)
    assert found.partial_test.statistic[0, 1] == pytest.approx(
        (reduced / full - 1) * (42 - n_groups - n_variables) / (n_groups - 1)
    )


@pytest.mark.parametrize(
    ("ours", "theirs"), [("fdr", "fdr_bh"), ("holm", "holm"), ("bonferroni", "bonferroni")]
)
def test_corrections_equal_statsmodels(ours, theirs):
    p = torch.rand(41, dtype=torch.float64) ** 4
    p[7] = torch.nan
    found = evoked.adjust_p_values(p, method=ours)
    assert found[7].isnan()
    assert_near(found[~p.isnan()], multipletests(p[~p.isnan()], method=theirs)[1], 1e-12)


def test_peaks_and_the_choice_of_trials():
    x = noise(300)
    assert evoked.find_peaks(x).nonzero()[:, 0].tolist() == signal.find_peaks(x)[0].tolist()
    assert evoked.find_peaks(
        torch.tensor([0, -1, 0, -9, 0.0]), polarity="negative", min_step=5
    ).tolist() == [0, 0, 0, 1, 0]
    trials = noise(5, 2, 500) * torch.tensor([1, 3, 1, 4, 2.0])[:, None, None]
    assert evoked.select_trials(trials).tolist() == [0, 1, 0, 1, 0]
    assert evoked.select_trials(trials, fraction=0.6).tolist() == [0, 1, 0, 1, 1]
    with pytest.raises(InputError, match=r"within the trial's -0\.2 to 2\.8 s"):
        evoked.mean_amplitude(x, 100, (-0.5, 0), tmin=-0.2)


def test_the_bootstrap_finds_a_planted_fall_and_little_else():
    x = noise(60, 30, 600)
    x[:, 0, 300:] /= 2
    found = evoked.erd_map(x, [10, 20], 100, (0.5, 2.5), width=4, smoothing=0.5, alpha=0.05)
    assert found.values[0, :, 380:550].mean() == pytest.approx(-75, abs=4)
    assert found.significant[0, :, 380:550].all()
    assert 0.03 < found.significant[1:, :, 300:550].float().mean() < 0.08


def test_steady_noise_shows_no_fall_at_the_ends_of_a_trial():
    found = evoked.erd_map(noise(60, 30, 400), [10, 20], 100, (1.5, 2.5), alpha=0.05)
    for end in (0, -1):
        assert abs(found.values[..., end].mean()) < 15
        assert found.significant[..., end].float().mean() < 0.15


def test_mu_power_falls_over_the_real_motor_cortex(recordings):
    trials = data.load_eegmmidb(
        recordings / "eegmmidb", runs=[3, 7, 11], subjects=[1], tmin=-2, tmax=4
    )
    x = spatial.laplacian(trials.x, trials.channels, kind="large")[
        :, data.match_channels(["C3", "C4", "Oz"], trials.channels)
    ]
    found = evoked.erd_map(x, list(range(8, 30, 2)), 160, (-1.5, 0), tmin=-2, smoothing=0.5)
    during = (found.times > 0.5) & (found.times < 3)
    mu, marked = (part[:, 2][:, during].float().mean(-1) for part in found[2:])
    assert mu[:2].max() < -30
    assert marked[:2].min() > 0.3
    assert mu[2] > mu[:2].max()
    maps = plots.event_maps(*found, titles=["C3", "C4", "Oz"])
    assert maps.axes[0].collections[0].get_array().count() == found.significant[0].sum()


def test_courses_are_drawn_in_microvolts():
    times, trials = np.linspace(-0.2, 0.8, 50), 1e-6 * noise(9, 50)
    figure = plots.event_courses(
        times, {"a": trials, "b": trials[0]}, significant=times > 0.5, marks=[(1e-6, 0.3)]
    )
    assert_near(figure.axes[0].lines[0].get_ydata(), 1e6 * trials.mean(0), 1e-9)
    with pytest.raises(InputError, match="time: 50"):
        plots.event_courses(times, {"a": trials.T})


def test_the_speller_sums_repetitions():
    flashed = torch.stack([torch.cat([torch.randperm(12) for _ in range(15)]) for _ in range(3)])
    rows, columns = torch.tensor([[0, 0, 1], [4, 4, 0]]).unsqueeze(-1)  # E, E, G
    evidence = 1.5 * ((flashed == rows) | (flashed == 6 + columns)) + noise(3, 180)
    evidence[0, 3] = torch.nan
    assert evoked.spell(evidence, flashed).text == "EEG"
    assert evoked.spell(evidence[:, :12], flashed[:, :12]).text != "EEG"
    with pytest.raises(InputError, match="6 to 11 for a column"):
        evoked.spell(evidence, flashed + 1)


def test_bit_rates():
    assert evoked.information_transfer_rate(1, 4, 3) == 40
    assert evoked.information_transfer_rate(0.9, 2, 60) == pytest.approx(
        1 - stats.entropy([0.9, 0.1], base=2)
    )
    assert evoked.information_transfer_rate(0.1, 4, 1) == 0


def test_plain_cca_finds_a_flicker_that_no_channel_shows():
    shared = 20 * noise(1000, seed=1)
    x = torch.stack([shared + sine(13, 250, 1000), shared, -2 * shared]) + 0.3 * noise(3, 1000)
    found = evoked.FilterBankCCA([13, 17], 250, n_bands=0)(x - x.mean(0))
    assert found[0] > 0.8 > 0.2 > found[1]


@pytest.mark.parametrize(
    "stage",
    [
        classifiers.KernelFisher(),
        classifiers.MLP(),
        classifiers.KMeans(4),
        classifiers.FuzzyCMeans(4),
    ],
    ids=lambda s: type(s).__name__,
)
def test_classifiers_part_what_no_line_can(stage):
    corners = noise(300, 2).sign()
    x, y = 1e-6 * (corners + 0.25 * noise(300, 2, seed=1)).float(), (corners.prod(-1) > 0).long()
    assert (stage.fit(x[:200], y[:200])(x[200:]).argmax(-1) == y[200:]).all()


def test_clusters_without_labels_and_three_fisher_classes():
    y = torch.arange(90) % 3
    x = noise(90, 5) + 8 * torch.eye(5)[y]
    found = classifiers.FuzzyCMeans(3).fit(x)(x).argmax(-1)
    assert len(set(zip(found.tolist(), y.tolist(), strict=True))) == len(found.unique()) == 3
    z = classifiers.FisherProjection().fit(x, y)(x)
    assert_near(sum(z[y == k].T.cov(correction=0) for k in range(3)) / 3, np.eye(2), 1e-9)


def test_trca_tells_apart_flickers_of_one_frequency_that_differ_in_phase():
    y, t = torch.arange(80) % 4, torch.arange(128) / 128
    waves = torch.sin(2 * torch.pi * (10 * t + y[:, None] / 4))
    x = noise(6, 6) @ noise(80, 6, 128, seed=1) + 0.3 * noise(6, 1, seed=2) * waves[:, None]
    bank = torch.stack([x, noise(80, 6, 128, seed=3)], 1)
    both = evoked.TRCA().fit(bank[:40], y[:40])(bank[40:])
    assert both.argmax(-1).equal(y[40:])
    first, second = (evoked.TRCA().fit(band[:40], y[:40])(band[40:]) for band in bank.unbind(1))
    assert_near(both, (1.25 * first + 0.67045 * second) / 1.92045, 1e-5)
