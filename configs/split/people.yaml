# One model for everyone; five folds of whole subjects
_target_: eegtorch.data.split_by_subject
within_subject: false
n_folds: 5
