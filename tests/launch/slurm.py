"""Stand-ins for Slurm's commands: jobs run at once on this machine, and there is no accounting."""

import os
import sys

_SBATCH = """
import os, re, subprocess, sys
here, script = os.path.dirname(__file__), open(sys.argv[-1]).read()
number = 100 + sum(name.endswith(".sbatch") for name in os.listdir(here))
open(f"{here}/{number}.sbatch", "w").write(script)
array = re.search(r"--array=0-(\\d+)", script)
for k in range(int(array[1]) + 1) if array else [None]:
    job = {"SLURM_JOB_ID": str(number), "SLURM_NTASKS": "1", "SLURM_PROCID": "0"}
    job |= {"SLURM_LOCALID": "0", "SLURM_NODEID": "0", "SLURM_JOB_NODELIST": "localhost"}
    if array:
        job |= {"SLURM_ARRAY_JOB_ID": str(number), "SLURM_ARRAY_TASK_ID": str(k)}
    if not os.path.exists(f"{here}/die"):
        open(running := f"{here}/{number}_{k}.running", "w").close()
        command = ["bash", "-c", 'bash "$0"; rm "$1"', f"{here}/{number}.sbatch", running]
        quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
        subprocess.Popen(command, env=os.environ | job, **quiet)
print("Submitted batch job", number)
"""
_SRUN = """
import os, sys
os.execv(sys.executable, sys.argv[sys.argv.index("-u") - 1 :])
"""
_SQUEUE = """
import glob, os, sys
if os.environ.get("SQUEUE_PARTITION"):  # the jobs are in another
    sys.exit()
print(*glob.glob(f"{os.path.dirname(__file__)}/{sys.argv[-1]}*.running"))
"""
_SACCT = "raise SystemExit('Slurm accounting storage is disabled')"


def install(folder, monkeypatch):
    """``folder`` then holds each submitted script. With a file ``die`` in it, jobs vanish."""
    folder.mkdir()
    commands = {"sbatch": _SBATCH, "srun": _SRUN, "sacct": _SACCT, "squeue": _SQUEUE, "scancel": ""}
    for name, text in commands.items():
        (folder / name).write_text(f"#!{sys.executable}\n{text}")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    return folder
