# Simulated finger movements, rhythmic or single, built in
_target_: eegtorch.data.load_tapping
rhythmic: true
n_subjects: 2
n_runs: 4
n_trials: 20
effect: 1.0
tmin: 0.0
tmax: 6.0
window: null
step: null
grid: event  # those windows count from the start of each event, or of the recording
seed: 0
