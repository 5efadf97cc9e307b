# Every preset on the whole suite, scored as in the README: on continuous recordings, with clips
# joined, and Daphnet leave-one-subject-out.
extends: suite.yaml
scores: continuous
datasets:
  daphnet: data.name=daphnet data.path=daphnet.zip split.kind=loso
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
