defaults:
  - train
  - _self_
  - search: null  # by default the one named like the experiment

trials: 40           # in all; the same command goes on to this total
test_fraction: 0.25  # of the folds: kept from the search, to score the best config once
search:
  metric: roc_auc    # or accuracy, balanced_accuracy, kappa; for regression r or r2
  space: {}
