# Slurm jobs through submitit, queued again after pre-emption
name: slurm
partition: null
account: null
timeout_min: 240
max_requeues: 20
cpus_per_task: 4
gpus_per_task: 0
mem_gb: null
setup: []    # shell lines to run first
options: {}  # for sbatch, as in +launcher.options.qos=long
