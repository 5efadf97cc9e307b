# Every preset on the whole suite.
extends: suite.yaml
methods:
  auto: auto auto.budget_s=10000  # so that a busy machine does not shrink it
  dense: dense
  forest: forest
  minirocket: minirocket
  convboost: convboost
  lstm-ensemble: lstm-ensemble
  filter-activation: filter-activation
  confadaboost: confadaboost
  hierarchical: hierarchical
  multibranch: multibranch
