# A small causal dense network that is distilled from another run. docs/deployment.md describes it.
#   harjax distil runs/mine --out runs/small
extends: dense
method: distil
teacher:
  online: true
preprocess:
  causal: true
dense:
  filters: [24, 32, 48]
  causal: true
  lookahead_s: 1.8
smoothing:
  lookahead_s: 0.65
  optional: true
train:
  epochs: 100
