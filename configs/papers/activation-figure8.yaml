# Figure 8: Table 4 under 5-fold cross-validation, here of whole people. For the Friedman test, put
# this file with each activation.source in a plan of `harjax benchmark`.
extends: activation-table4.yaml
seeds: 0
split:
  kind: kfold
  folds: 5
