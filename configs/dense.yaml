# A fully convolutional network: one pass over a recording of any length, and a label every eighth
# sample. docs/dense.md describes it.
#   harjax train dense data.path=recordings/ --out runs/dense
method: dense
preprocess:
  max_rate_hz: 25
boosters:
  splice: true
  stretch: true
  rotation: {degrees: [0, 20], share: 1}
  scaling: {std: 0.05}
train:
  epochs: 30
  batch_size: 16
  learning_rate: 0.012
  weight_decay: 0.05
  balance: 0.5
  snapshots: 3
