# Folds with equal class shares; split.within_subject=false pools the subjects
_target_: eegtorch.data.split_stratified
within_subject: true
n_folds: 5
seed: ${seed}
