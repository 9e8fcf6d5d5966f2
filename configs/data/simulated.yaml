# Simulated motor imagery, built in
_target_: eegtorch.data.load_simulated
n_subjects: 2
n_runs: 4
n_trials: 20
effect: 0.35
tmin: 0.5
tmax: 3.5
seed: 0
rhythm: null  # hertz: one rhythm near there, in place of mu and beta
