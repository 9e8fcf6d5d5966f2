"""The rows of ``gpu.py`` for whole jobs. Their results are checked against the CPU's."""

import contextlib
import copy
import csv
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import _gpu_race
import torch
from _gpu_race import OURS, READY, Entry, Race, Records, Setup, difference, record, require
from long_recordings import ELECTRODES, SFREQ, write_noise
from torch import Tensor

from eegtorch import inference, models, spatial, training

CPU, ON_CPU = torch.device("cpu"), f"the CPU, {torch.get_num_threads()} threads"
N_TRIALS = 200


def last_column(table: Path) -> list[Tensor]:
    with table.open(newline="") as stream:
        rows = list(csv.reader(stream, delimiter="\t"))[1:]
    return [torch.tensor([float(row[-1]) for row in rows])]


def scan(setup: Setup) -> Records:
    """From files in the page cache to their tables and pictures, with the shipped detector."""
    hours, n_files = (0.02, 2) if setup.quick else (5, 4)
    (archive := setup.folder / "archive").mkdir()
    files = [
        write_noise(archive / "0.edf", hours),
        *(archive / f"{k}.edf" for k in range(1, n_files)),
    ]
    for file in files[1:]:
        file.hardlink_to(files[0])

    def entry(device: torch.device, source: Path = archive, **options: object) -> Entry:
        model, output = models.load("builtin:seizure").to(device), setup.folder / "found"
        run = partial(inference.predict_files, model, source, output, overwrite=True, **options)
        return Entry(run, lambda _: last_column(output / "0_predictions.tsv"))

    def expected() -> list[Tensor]:
        first = entry(CPU, files[0])
        return first.checked(first.run())

    contestants = {
        OURS: partial(entry, setup.device),
        f"{OURS}, batch_size=2048": partial(entry, setup.device, batch_size=2048),
        f"{OURS}, capture=true": partial(entry, setup.device, capture=True),
        ON_CPU: partial(entry, CPU),
        "reading the files": lambda: Entry(lambda: [len(f.read_bytes()) for f in files], None),
    }
    work = f"{n_files} files of {hours:g} h, {len(ELECTRODES)} channels at {SFREQ} Hz"
    for found in _gpu_race.run([Race(work, contestants, expected)], setup):
        if found != READY and "seconds" in found:
            found["hours_a_second"] = rate = n_files * hours / found["seconds"]
            found["note"] = f"{rate:.3g} hours a second"
        yield found


def training_step(setup: Setup) -> Records:
    """Of ``experiment=hospitals``, on noise: augmentation, both passes, clipping and AdamW."""
    config, size = training.compose_config(["experiment=hospitals"]), 4 if setup.quick else 256
    pairs = spatial.Bipolar("longitudinal", ELECTRODES).output_channels(None)
    torch.manual_seed(0)
    x = 3e-5 * torch.randn(size, len(pairs), round(config.data.window * config.data.sfreq))
    y, about = torch.arange(size) % 2, {"sfreq": config.data.sfreq, "channels": pairs}
    model = models.Pipeline(config.model.stages, **about).fit(x[:16], y[:16])
    if setup.quick:
        torch.compiler.set_stance(force_backend="eager")

    def entry(device: torch.device, **options: bool) -> Entry:
        augment = training.Augment(**about, **config.trainer.augment)
        # With a rate of 0 the optimiser does all its work, and the model can still be checked.
        tuner = training.Tuner(copy.deepcopy(model), lr=0, augment=augment, **options).to(device)
        tuner.log = lambda *_, **__: None
        optimizer, batch = tuner.configure_optimizers(), (x.to(device), y.to(device))

        def step() -> None:
            optimizer.zero_grad()
            tuner.training_step(batch).backward()
            torch.nn.utils.clip_grad_norm_(tuner.parameters(), config.trainer.gradient_clip_val)
            optimizer.step()

        @torch.no_grad()
        def logits(_: object) -> list[Tensor]:
            found = tuner.eval()(batch[0][:4])
            tuner.train()
            return [found]

        logits(None)
        return Entry(step, logits)

    contestants = {
        OURS: partial(entry, setup.device),
        f"{OURS}, capture=true": partial(entry, setup.device, capture=True),
        f"{OURS}, compile=true": partial(entry, setup.device, compile=True),
        ON_CPU: partial(entry, CPU),
    }
    race = Race(" x ".join(map(str, x.shape)), contestants, lambda: [model(x[:4]).detach()])
    yield from _gpu_race.run([race], setup)


def command(*arguments: str, timeout: float, **environment: str) -> None:
    """Run ``eegtorch``. When the time is up it is interrupted, upon which it ends its workers."""
    with subprocess.Popen(
        [sys.executable, "-m", "eegtorch", *arguments],
        env=os.environ | environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            said = process.communicate(timeout=max(0, timeout))[1]
        except subprocess.TimeoutExpired:
            process.terminate()
            process.communicate()
            raise
    if process.returncode or "portable form runs in its place" in said:
        raise RuntimeError(said.strip().splitlines()[-1])


def cold_start(setup: Setup) -> Records:
    """``eegtorch predict`` on a minute of noise, in a new process, with no kernel compiled yet."""
    file, about = (
        write_noise(setup.folder / "0.edf", 1 / 60),
        {"sfreq": 160, "channels": ELECTRODES},
    )
    stages = training.compose_config(["experiment=motor"]).model.stages
    x = 2e-5 * torch.randn(40, len(ELECTRODES), 480, generator=torch.Generator().manual_seed(0))
    pipeline = models.Pipeline(stages, **about).fit(x, torch.arange(len(x)) % 2)
    motor = models.Model(pipeline, classes=["a", "b"], windowing=models.Windowing(3.0), **about)
    models.save(motor, setup.folder / "motor")
    yield READY
    for name, model in (("the detector", "builtin:seizure"), ("motor", setup.folder / "motor")):
        folder, found = setup.folder / f"for {name}", record(name, OURS)
        given = f"model={model}", f"input={file}", f"output={folder}", f"device={setup.device}"
        caches = dict.fromkeys(["TRITON_CACHE_DIR", "CUDA_CACHE_PATH"], str(folder / "cache"))
        try:
            start = time.time()
            command("predict", *given, timeout=setup.deadline - start, **caches)
            seconds = time.time() - start
            inference.predict_files(models.load(model), file, folder / "cpu")
            tables = (last_column(at / "0_predictions.tsv") for at in (folder, folder / "cpu"))
            found |= {"difference": require(difference(*tables), 1e-3), "seconds": seconds}
        except Exception as error:
            found["error"] = _gpu_race.first_line(error)
        yield found


def sweep(setup: Setup) -> Records:
    """Of ``experiment=motor`` on one person. Each side gets half of the time that is left.

    That is seldom enough for all trials, so the time is that of one, from those that finished.
    """
    import optuna
    from optuna.storages.journal import JournalFileBackend

    if "EEGTORCH_DATA" not in os.environ:
        raise FileNotFoundError("set EEGTORCH_DATA to the folder that holds eegmmidb")
    n_trials, n_cores = (2, 2) if setup.quick else (N_TRIALS, torch.get_num_threads())
    options = ["experiment=motor", f"data.root={Path(os.environ['EEGTORCH_DATA'], 'eegmmidb')}"]
    options += ["data.subjects=[1]", f"trials={n_trials}", "trainer.progress=false"]
    options += ["trainer.max_epochs=0"] * setup.quick

    def finished(name: str, device: torch.device, workers: int, seconds: float) -> list:
        output = setup.folder / name
        own = f"trainer.accelerator={device}", f"workers={workers}", f"output={output}"
        with contextlib.suppress(subprocess.TimeoutExpired):
            command("sweep", *options, *own, timeout=seconds)
        if not (journal := output / "study.journal").exists():
            return []
        storage = optuna.storages.JournalStorage(JournalFileBackend(str(journal)))
        trials = optuna.load_study(study_name="sweep", storage=storage).trials
        if failed := [one for one in trials if one.state.name == "FAIL"]:
            raise RuntimeError(failed[0].user_attrs.get("error"))
        return [one for one in trials if one.state.is_finished()]

    if setup.device.type == "cuda":  # this compiles the kernels
        finished("warm-up", setup.device, 1, 0.6 * (setup.deadline - time.time()))
    yield READY
    sides = {OURS: (setup.device, 1), f"the CPU, {n_cores} workers": (CPU, n_cores)}
    work, scores, times = "a trial", [], []
    for k, (name, side) in enumerate(sides.items()):
        trials = finished(str(k), *side, (setup.deadline - time.time() - 8) / (2 - k))
        if not trials or trials[0].number:
            yield record(work, name, error="the first trial did not finish; raise --minutes")
            return
        scores.append([torch.tensor([trials[0].value])])  # of the config that both start from
        span = max(t.datetime_complete for t in trials) - min(t.datetime_start for t in trials)
        times.append(span.total_seconds() / len(trials))
        yield record(
            work,
            name,
            seconds=times[-1],
            ratio=times[-1] / times[0],
            difference=require(difference(scores[0], scores[-1]), 0.02),
            trials=len(trials),
            note=f"{len(trials)} of {n_trials} trials finished",
        )
