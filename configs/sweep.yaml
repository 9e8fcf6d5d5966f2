defaults:
  - train
  - _self_
  - search: null  # by default the one named like the experiment

trials: 40           # in all; the same command goes on to this total
test_fraction: 0.25  # of the folds: kept from the search, to score the best config once
outer_folds: null    # search once for each of so many test sets, and once more on everything
group_size: null     # trials that are proposed together, and share their costly settings; null chooses
search:
  metric: roc_auc    # or accuracy, balanced_accuracy, kappa; r or r2 for a quantity; event_f1 for events
  space: {}
  if_tuned: null     # keys of the space that are left out unless the config tunes, or the command names them
