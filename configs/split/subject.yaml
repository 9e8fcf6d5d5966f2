# One model for everyone; leave one subject out
_target_: eegtorch.data.split_by_subject
within_subject: false
n_folds: null
