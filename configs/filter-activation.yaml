# Six networks that exchange filters after every epoch; the first is deployed.
#   harjax train filter-activation data.path=recordings/ --out runs/activation
method: filter-activation
preprocess:
  max_rate_hz: 50
window:
  overlap: 0.5
model:
  name: strided
  filters: [32, 64, 128]
  shared: false
boosters:
  r_frame: true
activation:
  source: external
train:
  epochs: 30
  batch_size: 64
  learning_rate: 0.005
  decay: 0.95
  l2: 0.0001
  balance: 0.5
