import shutil

import pytest

from eegtorch.cli import main
from eegtorch.data import read_recording
from tests.files import read_table


def test_predict_labels_a_folder_and_overwrites_nothing(own_run, own_folder, tmp_path, capsys):
    command = ["predict", f"model={own_run}/models/p0", f"input={own_folder}", f"output={tmp_path}"]
    assert main(command) == 0
    assert "Wrote 6 tables" in capsys.readouterr().out
    rows = read_table(tmp_path / "p0/day1_predictions.tsv")
    assert list(rows[0]) == ["onset", "duration", "label", "left", "right"]
    events = read_recording(own_folder / "p0/day1.edf").events
    assert [(float(r["onset"]), float(r["duration"]), r["label"]) for r in rows] == events
    assert main([*command, "step=2"]) == 2
    assert "overwrite=true" in capsys.readouterr().err
    assert main([*command, "overwrite=true", "step=2"]) == 0
    assert len(read_table(tmp_path / "p0/day1_predictions.tsv")) == 37


def test_train_and_predict_on_real_recordings(recordings, tmp_path, capsys):
    root = recordings / "eegmmidb"
    options = ["data.subjects=[S002]", "data.runs=[3,4,7,8,11]", "model=tangent", "split.n_folds=2"]
    assert (
        main(["train", "experiment=motor", f"data.root={root}", f"output={tmp_path}/run", *options])
        == 0
    )
    assert "ROC AUC" in capsys.readouterr().out
    unseen = shutil.copy(root / "S002/S002R12.edf", tmp_path)
    assert (
        main(
            [
                "predict",
                f"model={tmp_path}/run/models/S002",
                f"input={unseen}",
                f"output={tmp_path}",
            ]
        )
        == 0
    )
    truth = [
        {"T1": "left", "T2": "right"}[e.label]
        for e in read_recording(unseen).events
        if e.label != "T0"
    ]
    rows = read_table(tmp_path / "S002R12_predictions.tsv")
    assert sum(row["label"] == label for row, label in zip(rows, truth, strict=True)) >= 11


BAD_TRAINING = [
    ("trainer.max_epoch=3", "trainer.max_epoch is not an option; did you mean max_epochs?"),
    ("trainr.lr=3", "did you mean trainer?"),
    ("+trainer.epochs=3", "trainer.epochs is not an option"),
    ("experimnt=motor", "did you mean experiment?"),
    ("experiment=moter", "did you mean motor?"),
    ("model=csp", "Choose from: augmented, band_search, band_tangent, csp_lda"),
    ("model.stages.bank.order=2", "write +model.stages.bank.order="),
    ("+model.stages.bank.ordre=2", "stage bank: Butterworth has no argument ordre"),
    ("+data.trials=3", "did you mean n_trials?"),
    ("trainer.lr=fast", "trainer.lr: Value 'fast'"),
    ("trainer.lr=-1", "trainer.lr=-1.0 must be a finite number above 0"),
    ("trainer.accelerator=cuda:99", "CUDA devices"),
    ("trainer.num_nodes=2", "launcher=slurm, or run the command under torchrun"),
    ("trainer.devices=32", "make it at least 64"),
    ("--config /no/such.yaml", "cannot be read"),
    ("--multirun seed=1,2 model=csp_lda,lda", "model=lda is not known"),
    ("trainer.augment.time_shift=5", "time_shift=5 s is not below"),
    ("band.high=90", "high=90 Hz is not below the Nyquist frequency of 64 Hz"),
    ("band.high=${nowhere}", "nowhere"),
    ("seed=[1", "key=value"),
    ("seed=1,2", "seed=1,2"),
    ("motor", "write options as key=value"),
    ("--multi", "unrecognized arguments"),
    ("--config-dir /no/such/folder", "is not a folder"),
    ("~model.stages.classifier", "end it with a classifier"),
    ("data.n_runs=1", "subject simulated-1: a split by run needs at least 2 runs"),
    ("experiment=motor", "add data.root=..."),
    ("experiment=motor data.root=/no/such/folder", "holds no eegmmidb files"),
    ("data.root=ROOT", "add data=folder"),
    ("data=folder data.root=ROOT", "day0.edf has: left, right"),
    ("data=folder data.root=ROOT data.events=[left,rihgt]", "did you mean right?"),
    ("data=folder data.root=ROOT data.events={left:label,right:b}", "class name label"),
    (
        "data=folder data.root=ROOT data.events=[left,right] data.channels=[C3,CP3]",
        "no channel CP3",
    ),
]


def one_error(capsys):
    out, err = capsys.readouterr()
    assert (out, err[:7], err.count("\n")) == ("", "error: ", 1), err
    return err


@pytest.mark.parametrize(("options", "message"), BAD_TRAINING, ids=[o for o, _ in BAD_TRAINING])
def test_bad_training_gives_one_message_and_writes_nothing(
    options, message, own_folder, tmp_path, capsys
):
    options = [option.replace("ROOT", str(own_folder)) for option in options.split()]
    assert main(["train", f"output={tmp_path}/out", *options]) == 2
    assert message in one_error(capsys)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("inptu=x", "did you mean input?"),
        ("input=/no/such/file.edf", "does not exist"),
        ("model=/no/such/model", "holds no model.json"),
        ("batch_size=0", "batch_size=0"),
        ("cues=[T1]", "none of the cues T1"),
        ("device=tpu", "device=tpu is not known"),
        (f"output={__file__}", "not a folder that can be written"),
    ],
)
def test_bad_prediction_gives_one_message(option, message, own_run, own_folder, tmp_path, capsys):
    good = [
        f"model={own_run}/models/p0",
        f"input={own_folder}/p0/day0.edf",
        f"output={tmp_path}/out",
    ]
    assert main(["predict", *good, option]) == 2
    assert message in one_error(capsys)
    assert not list(tmp_path.iterdir())


def test_a_mistyped_command_and_a_missing_output(capsys):
    assert main(["trian"]) == 2
    assert "did you mean train?" in one_error(capsys)
    assert main(["train"]) == 2
    assert "add output=..." in one_error(capsys)


def test_show_config_and_each_commands_help(capsys):
    assert main(["train", "model=tangent", "--show-config"]) == 0
    assert "_target_: eegtorch.spatial.TangentSpace" in capsys.readouterr().out
    for command, option in (("train", "max_epochs"), ("predict", "cues")):
        assert main([command, "--help"]) == 0
        assert option in capsys.readouterr().out
