# Every preset on the whole suite.
extends: suite.yaml
methods:
  auto: auto
  dense: dense
  forest: forest
  minirocket: minirocket
  convboost: convboost
  lstm-ensemble: lstm-ensemble
  filter-activation: filter-activation
  confadaboost: confadaboost
  hierarchical: hierarchical
  multibranch: multibranch
