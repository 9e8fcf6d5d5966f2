"""New days and new people, with pyRiemann and braindecode on the same trials and folds.

EEGTORCH_DATA=DIR python experiments/bci.py [graz] [graz_transfer] [errp] [--output DIR]

DIR holds graz_2b/ and errp/. What is finished under --output is read back. The peers' networks take
about two hours on one core; --ours leaves them out.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np

from eegtorch import training

FOLDERS = {"graz": "graz_2b", "graz_transfer": "graz_2b", "errp": "errp"}
QUIET = ["resume=true", "trainer.progress=false", "report.relevance=false"]
COMMON = {
    "running": ["adaptation=running"],
    "no adaptation": ["align=null", "recentre=false"],
    "shuffled labels": ["shuffle_labels=true"],
}
MOTOR = {
    "causal": ["causal=true"],
    "alignment alone": ["recentre=false"],
    "re-centring alone": ["align=null"],
    "Riemannian alignment": ["align=riemann"],
    **{name: [f"model={name}"] for name in ("power_course", "spd_net", "fbcsp", "mdm")},
}
OURS = {
    "graz": {"default": [], "without pretrain": ["pretrain=false"], **COMMON, **MOTOR},
    "graz_transfer": {"default": [], **COMMON, **MOTOR},
    "errp": {
        "default": [],
        "without balance_subjects": ["trainer.balance_subjects=false"],
        **COMMON,
    },
}


def ours(task: str, name: str, root: Path, output: Path) -> list[float]:
    given = [f"experiment={task}", f"data.root={root}", f"output={output / task / name}", *QUIET]
    given += ["report.calibration=null"] * (name != "default")
    metrics = training.train(training.compose_config([*given, *OURS[task][name]]))
    return [fold["roc_auc" if task == "errp" else "accuracy"] for fold in metrics["folds"]]


def peers(task: str, root: Path, output: Path) -> dict[str, list[float]]:
    with warnings.catch_warnings(action="ignore"):
        import _bci_peers as peer

    found, plain = {}, peer.read(root)
    for kind, data in (("plain", plain), ("aligned", peer.aligned(plain))):
        for name in peer.PEERS:
            if not (file := output / f"{task}-{name}-{kind}.npy").exists():
                np.save(file, peer.held_out(name, task, data))
            recentred = kind == "aligned" and task != "errp"  # as our defaults are
            found[f"{name}, {kind}"] = peer.scores(task, data, np.load(file), recentred=recentred)
    return found


def show(task: str, name: str, scores: list[float]) -> None:
    each = " ".join(f"{score:.2f}" for score in scores)
    print(f"| {task} | {name} | {np.mean(scores):.3f} | {each} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", help=f"any of {', '.join(OURS)}")
    parser.add_argument("--output", type=Path, default="runs/bci")
    parser.add_argument("--ours", action="store_true")
    args = parser.parse_args()
    if unknown := set(args.tasks) - set(OURS):
        parser.error(f"no task {', '.join(unknown)}; choose from {', '.join(OURS)}")
    if "EEGTORCH_DATA" not in os.environ:
        parser.error("set EEGTORCH_DATA to the folder that holds graz_2b/ and errp/")
    print("| Task | Row | Accuracy, or ROC AUC for errp | By person |\n|---|---|---|---|")
    for task in args.tasks or OURS:
        root = Path(os.environ["EEGTORCH_DATA"], FOLDERS[task])
        for name in OURS[task]:
            show(task, name, ours(task, name, root, args.output))
        for name, scores in ({} if args.ours else peers(task, root, args.output)).items():
            show(task, name, scores)


if __name__ == "__main__":
    main()
