import numpy as np
import torch
from sklearn.metrics import roc_auc_score

from eegtorch import data, decomposition, models, training
from tests.compare import noise


def test_a_burst_does_not_hide_the_channel_that_loses_power():
    power = noise(5, 6, 80).square() + 1
    power[1, :, 30:] *= 0.2
    power[3, :, 10:13] *= 100
    assert decomposition.ERDFactor()(power).argmax() == 1


def test_it_decodes_real_imagery_as_well_as_log_mu_power(recordings):
    trials = data.load_eegmmidb(recordings / "eegmmidb", runs=[4, 8, 12]).load()
    erd = dict(training.compose_config(["experiment=motor", "model=parafac_erd"]).model.stages)
    mu = [
        erd["laplacian"],
        erd["pick"],
        {"_target_": "eegtorch.filters.Butterworth", "low": 8, "high": 13},
    ]
    mu += [{"_target_": "eegtorch.spatial.LogVariance"}, erd["classifier"]]
    means = []
    for *front, head in (erd.values(), mu):
        pipeline = models.Pipeline(front, sfreq=trials.sfreq, channels=trials.channels)
        x, scores = pipeline.fit(trials.x[:2])(trials.x), []
        for run in np.unique(trials.run):
            test = trials.run == run
            train = (trials.subject == trials.subject[test][0]) & ~test
            with torch.no_grad():
                logits = models.Pipeline([head]).fit(x[train], trials.y[train])(x[test])
            scores.append(roc_auc_score(trials.y[test], logits.diff()[:, 0]))
        means.append(np.mean(scores))
    assert means[0] >= means[1] > 0.65
