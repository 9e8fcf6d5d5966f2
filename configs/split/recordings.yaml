# One model for a few patients; hold out some of their recordings in turn
_target_: eegtorch.data.split_by_recording
within_subject: false
n_folds: 4
