import numpy as np
import pytest
import torch

from eegtorch import data, evoked, inference, models
from eegtorch.cli import main
from eegtorch.errors import InputError
from tests.files import read_table
from tests.training.run.test_paradigms import train


@pytest.mark.filterwarnings("ignore:.*implausible for EEG")
def test_a_real_speller_spells_its_word(recordings, tmp_path, capsys):
    root, quick = recordings / "speller/sub-08", "report.relevance=false"
    metrics = train(tmp_path / "run", "experiment=speller", f"data.root={root}", quick)
    assert metrics["roc_auc"] > 0.9
    last = metrics["speller"][-1]
    assert (last["repetitions"], last["spelt"], last["n_right"]) == (15, ["WATER"], 5)
    assert last["bits_per_minute"] == pytest.approx(60 * np.log2(36) / (180 * 20 / 256 + 2))

    model = next((tmp_path / "run/models").iterdir())
    assert main(["predict", f"model={model}", f"input={root}", f"output={tmp_path}/out"]) == 0
    assert "sub-08_task-test_eeg spells WATER" in capsys.readouterr().out
    assert (tmp_path / "out/eeg/sub-08_task-train_eeg_spelt.txt").read_text() == "LUKAS\n"
    ours = read_table(tmp_path / "out/eeg/sub-08_task-test_eeg_predictions.tsv")
    cues = read_table(root / "eeg/sub-08_task-test_events.tsv")
    for name in ("flash", "character"):
        assert [row[name] for row in ours] == [row[name] for row in cues]
    trials = data.load_folder(root, ["nontarget", "target"], tmin=0, tmax=0.8, pattern="*test*")
    assert inference.predict(models.load(model), trials[180:540]).spelt == "AT"


def test_a_word_goes_by_the_first_repetitions_and_by_bci2000s_numbers():
    flash = [*range(1, 13)] * 2
    evidence = torch.zeros(24)
    evidence[[1, 6]], evidence[[12 + 2, 12 + 7]] = 1, 2  # column 2 of row 1; column 3 of row 2
    assert evoked.spell_word(evidence, flash, [1] * 24, repetitions=1) == "B"
    assert evoked.spell_word(evidence, flash, [1] * 24) == "I"
    assert evoked.spell_word(evidence, flash, [7] * 12 + [3] * 12) == "BI"
    evidence[12:] = torch.nan
    assert evoked.spell_word(evidence, flash, [7] * 12 + [3] * 12) == "B?"
    with pytest.raises(InputError, match="flash has 0"):
        evoked.spell_word(evidence, range(24), [1] * 24)
