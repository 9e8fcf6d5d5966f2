"""``eegtorch`` as a Hydra application, and inside one."""

import json
import os
import re
import subprocess
import sys
import textwrap
from datetime import datetime
from pathlib import Path

import hydra
import pytest
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.experimental.callback import Callback

from eegtorch import models, training
from eegtorch.cli import main
from tests.files import read_table

SMALL = [
    "model=csp_lda",
    "data.n_subjects=1",
    "data.n_runs=2",
    "data.n_trials=8",
    "trainer.progress=false",
]


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def names(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


def printed(capsys, *arguments):
    assert main(list(arguments)) == 0
    return capsys.readouterr().out


class Noting(Callback):
    def __init__(self, file):
        self.file = Path(file)
        for name in dir(Callback):
            if name.startswith("on_"):
                setattr(self, name, lambda *_, name=name, **__: self.note(name))

    def note(self, name):
        with self.file.open("a") as stream:
            print(name, file=stream)


NOTING = [f"+hydra.callbacks.a._target_={__name__}.Noting", "+hydra.callbacks.a.file=notes"]


def test_a_plain_run_has_nothing_of_hydras_in_or_beside_it():
    assert main(["train", *SMALL, "output=run"]) == 0
    assert names() == ["run"]
    assert names("run") == ["config.yaml", "held_out.tsv", "metrics.json", "models", "report.html"]


def test_resolvers_and_keys_name_the_output():
    years = {datetime.now().year}
    assert main(["train", *SMALL, "seed=3", "+tag=a", "output=${now:%Y}/${tag} ${seed}"]) == 0
    (year,) = names()
    assert int(year) in years | {datetime.now().year}
    assert json.loads(Path(year, "a 3/metrics.json").read_bytes())["seed"] == 3


def test_an_unknown_resolver_is_an_error_unless_such_a_file_exists(capsys):
    assert main(["train", *SMALL, "output=${nwo:%H}"]) == 2
    assert "nwo" in capsys.readouterr().err
    Path("${nwo:%H}").mkdir()
    assert main(["train", *SMALL, "output=${nwo:%H}"]) == 0
    assert names() == ["${nwo:%H}"]


@pytest.mark.parametrize("output", [[], ["output=${hydra:runtime.output_dir}"]])
def test_hydras_own_folder_can_be_the_output(output):
    assert main(["train", *SMALL, "hydra.run.dir=there", *output]) == 0
    assert names() == ["there"]
    assert {".hydra", "train.log", "metrics.json"} <= {*names("there")}
    assert "model=csp_lda" in yaml.safe_load(Path("there/.hydra/overrides.yaml").read_text())


def test_paths_keep_their_meaning_under_chdir():
    assert main(["train", *SMALL, "hydra.job.chdir=true", "output=run"]) == 0
    assert "metrics.json" in names("run")
    assert names() == ["run"]


def test_cfg_and_info(capsys):
    job = yaml.safe_load(printed(capsys, "train", "experiment=p300", "--cfg", "job"))
    assert job["model"]["stages"]["filter"]["low"] == "${band.low}"
    options = ["experiment=p300", "--cfg", "job", "--package", "model.stages.filter", "--resolve"]
    assert yaml.safe_load(printed(capsys, "train", *options))["low"] == 1.0
    own = printed(capsys, "train", "hydra/launcher=joblib", "--cfg", "hydra")
    assert "JoblibLauncher" in yaml.safe_load(own)["hydra"]["launcher"]["_target_"]
    assert "model/xdawn" in printed(
        capsys, "train", "experiment=p300", "output=a b", "--info", "defaults"
    )
    assert "SlurmLauncher" in printed(capsys, "train", "--info", "plugins")
    assert "Config search path" in printed(
        capsys, "train", "data.events=[Füße]", "data=folder", "--info"
    )
    assert names() == []


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("eegtorch tr", "train"),
        ("eegtorch train experiment=mo", "experiment=motor experiment=motor_prior"),
        (
            "eegtorch train -m model=csp_lda model.stages.c",
            "model.stages.classifier. model.stages.csp.",
        ),
        ("eegtorch train output=a trainer.max", "trainer.max_epochs="),
        ("eegtorch predict cu", "cues="),
        ("eegtorch train model=nope trainer.l", ""),
    ],
)
def test_tab_completion(line, offered, capsys, monkeypatch):
    monkeypatch.setenv("COMP_LINE", line)
    assert printed(capsys, "-sc", "query=bash").strip() == offered


def test_the_completion_script_works_in_bash():
    script = """eval "$(eegtorch -sc install=bash)"
    COMP_LINE="eegtorch train split=sub" COMP_CWORD=2 hydra_bash_completion; echo "$COMPREPLY" """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", script], capture_output=True, env=os.environ | {"PATH": path}
    )
    assert done.stdout.strip() == b"split=subject"


def test_callbacks_hear_of_a_run_and_of_a_multirun():
    assert main(["train", *SMALL, *NOTING, "output=one"]) == 0
    assert main(["train", *SMALL, *NOTING, "hydra.mode=MULTIRUN", "seed=0,1", "output=two"]) == 0
    job = ["on_job_start", "on_job_end"]
    assert Path("notes").read_text().split() == [
        *["on_run_start", *job, "on_run_end"],
        *["on_multirun_start", *job, *job, "on_multirun_end"],
    ]


def test_the_sweepers_and_the_folders_options_hold():
    Path("experiment").mkdir()
    Path("experiment/mine.yaml").write_text(
        "# @package _global_\nhydra: {sweeper: {params: {seed: '1,2'}}}\n"
    )
    options = ["experiment=mine", "hydra.sweep.subdir=seed-${seed}", "output=grid"]
    rows = training.train_grid([*SMALL, *options], config_dir=".")
    assert [row["seed"] for row in rows] == ["1", "2"]
    assert names("grid") == [
        "comparison.tsv",
        "multirun.yaml",
        "paired_tests.tsv",
        "seed-1",
        "seed-2",
    ]
    assert json.loads(Path("grid/seed-2/metrics.json").read_bytes())["seed"] == 2


def test_a_grid_over_data_sets_takes_a_root(own_folder):
    options = ["data=folder,folder", "data.events=[left,right]", f"data.root={own_folder}"]
    rows = training.train_grid(["model=csp_lda", "data.subjects=[p0]", *options, "output=grid"])
    assert rows[0]["roc_auc"] == rows[1]["roc_auc"] > 0.8


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launcher_plugins_run_a_grid_as_ours_does(launcher):
    command = ["train", "-m", *SMALL, "band.high=90,30"]
    assert main([*command, "output=ours"]) == 2
    plugin = [sys.executable, "-m", "eegtorch", *command, f"hydra/launcher={launcher}"]
    done = subprocess.run([*plugin, "output=its [é]"], capture_output=True, text=True)
    assert done.returncode == 2
    assert "job 0: stage filter: high=90" in done.stderr
    (failed, good), (_, ours) = (
        read_table(Path("its [é]/comparison.tsv")),
        read_table(Path("ours/comparison.tsv")),
    )
    assert failed["roc_auc"] == "n/a"
    assert good == ours
    assert (".submitit" in names("its [é]")) == (launcher == "submitit_local")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("hydra/launcher=joblib", "add --multirun"),
        ("-m hydra/launcher=jobilb", "did you mean joblib?"),
        ("-m hydra/launcher=joblib workers=2", "leave out workers"),
        ("hydra.runn.dir=a", "did you mean run?"),
        ("+hydra.callbacks.a._target_=no.Such", "no.Such"),
        ("-m seed=0,1 hydra.sweep.subdir=same", "would write to one folder"),
        ("--cfg job --package nothing", "is not in the config"),
        ("+tag=a", "tag is not an option"),
    ],
)
def test_no_option_is_dropped_in_silence(options, message, capsys):
    assert main(["train", *SMALL, "output=a/b", *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert names() == []


def test_options_without_effect_get_a_warning():
    with pytest.warns(UserWarning, match="hydra.run.dir=a has no effect"):
        training.compose_config(["hydra.run.dir=a"])
    with pytest.warns(UserWarning, match="no effect on a multirun"):
        training.train_grid([*SMALL, "hydra.run.dir=a", "output=b"])


@pytest.mark.parametrize(
    ("given", "events"),
    [
        ("[T1,T2]", ["T1", "T2"]),
        ("{T1:a,T2:b}", {"T1": "a", "T2": "b"}),
        ("[Füße,b]", ["Füße", "b"]),
    ],
)
def test_a_users_events_replace_the_default(given, events):
    assert (
        training.compose_config(["experiment=p300", f"data.events={given}"]).data.events == events
    )


def test_a_primary_config_of_ones_own_builds_on_train(capsys):
    Path("conf").mkdir()
    Path("conf/mine.yaml").write_text("defaults: [train, {override model: plv}, _self_]\nseed: 7\n")
    found = yaml.safe_load(printed(capsys, "train", "-cd", "conf", "-cn", "mine", "-c", "job"))
    assert found["seed"] == 7
    assert "PLV" in str(found["model"])


def test_it_leaves_a_users_composer_as_it_was(tmp_path):
    Path("mine.yaml").write_text("size: 3\n")
    with hydra.initialize_config_dir(str(tmp_path), job_name="theirs", version_base="1.2"):
        before = GlobalHydra.instance().hydra
        assert training.compose_config(["seed=4"]).seed == 4
        assert main(["train", "-m", *SMALL, "output=run"]) == 0
        assert GlobalHydra.instance().hydra is before
        config = hydra.compose("mine", return_hydra_config=True)
        assert (config.size, config.hydra.job.name) == (3, "theirs")
        assert config.hydra.runtime.version_base == "1.2"


def test_it_trains_inside_a_users_application():
    Path("app.yaml").write_text(
        "defaults: [train, _self_]\n"
        "hydra: {searchpath: [pkg://eegtorch.configs], run: {dir: out}}\n"
        "name: mine\noutput: ${hydra:runtime.output_dir}/${name}\n"
    )
    script = f"""
        import hydra, logging
        from hydra.core.hydra_config import HydraConfig
        from eegtorch import training

        @hydra.main(".", "app", "1.3")
        def app(config):
            training.train(config)
            training.train_grid([*{SMALL}, "output=grid"])
            logging.info(f"still {{HydraConfig.get().job.name}}, {{hydra.compose('app').name}}")

        app()
    """
    Path("app.py").write_text(textwrap.dedent(script))
    subprocess.run([sys.executable, "app.py", *SMALL], check=True)
    assert models.load("out/mine/models/simulated-1").classes == ["left", "right"]
    assert re.search("still app, mine", Path("out/app.log").read_text())
