# The five papers' claims, each against its own baseline at equal settings. The configs in small/
# are each paper's method with padding, at a size for two cores; docs/claims.md has the outcome.
#   harjax benchmark benchmarks/plans/claims.yaml --data DATA --out runs/claims
extends: suite.yaml
datasets:
  daphnet: data.name=daphnet data.path=daphnet.zip split.kind=loso
  dsads: false
  paal: false
methods:
  boosters: small/convboost.yaml
  best epoch: small/convboost.yaml predictor=best
  bagging: small/convboost.yaml boosters.r_frame=false boosters.mixup=false boosters.c_drop=false boosters.bootstrap=true

  three sources: small/lstm.yaml
  lstm: small/lstm.yaml predictor=lstm
  delay: small/lstm.yaml predictor=delay
  inverse: small/lstm.yaml predictor=inverse
  lstm+inverse: small/lstm.yaml predictor=lstm+inverse
  one source: small/lstm.yaml lstm.sources.lstm=0 lstm.sources.delay=6 lstm.sources.inverse=0

  external: small/activation.yaml
  no activation: small/activation.yaml activation.source=none
  pruning: small/activation.yaml activation.source=none activation.prune_share=0.5 activation.prune_epochs=10

  confadaboost: small/trees.yaml
  step 2: small/trees.yaml trees.step=2
  m1: small/trees.yaml trees.rule=m1
  samme: small/trees.yaml trees.rule=samme

  hierarchical: small/hierarchical.yaml
  flat: small/hierarchical.yaml predictor=flat
  branches: small/multibranch.yaml
  benchmark 2: small/multibranch.yaml model=benchmark2 model.hidden=128
  transformations: >
    small/multibranch.yaml
    boosters.swap_xy=true boosters.revert_axes=true boosters.amplitude=true boosters.rotation=true
baselines:
  boosters: [bagging, best epoch]
  delay: lstm
  inverse: lstm
  lstm+inverse: lstm
  three sources: one source
  external: [no activation, pruning]
  confadaboost: [m1, samme]
  step 2: [m1, samme]
  hierarchical: flat
  branches: benchmark 2
  transformations: branches
