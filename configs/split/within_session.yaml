# Five shuffled folds within each session, as in MOABB's published tables
_target_: eegtorch.data.split_within_session
within_subject: true
n_folds: 5
seed: 42
