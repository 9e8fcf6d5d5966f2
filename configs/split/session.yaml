# Within each subject, train on the earlier sessions and test on the later ones
_target_: eegtorch.data.split_by_session
within_subject: true
n_train: null  # sessions; null is half, rounded up
order: null    # their names from first to last, where their numbers do not say
