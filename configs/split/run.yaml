# Within each subject, leave one recording out
_target_: eegtorch.data.split_by_run
within_subject: true
n_folds: null
