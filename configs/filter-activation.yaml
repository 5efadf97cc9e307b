# Six networks that exchange filters between epochs; the first is deployed.
#   harjax train filter-activation data.path=recordings/ --out runs/activation
method: filter-activation
preprocess:
  max_rate_hz: 50
window:
  max_length_s: 5.12
  bout_share: 1.5
  pad: true
  overlap: 0.9
  max_predict_step_s: 0.32
  max_samples: 160
  max_count: 3200
model:
  name: strided
  filters: [48, 96, 128]
  shared: false
  derived_channels: true
  dropout: 0.2
boosters:
  r_frame: true
  swap_xy: true
  revert_axes: true
  mirror_share: auto
  amplitude: true
  rotation: {degrees: [0, 20], share: 1}
activation:
  source: external
  learning_rates: [0.005, 0.003, 0.004, 0.002, 0.005, 0.003]
  decay_epochs: [5, 6, 5, 7, 4, 6]
train:
  join_clips: true
  balance: 0.5
  epochs: 30
  batch_size: 64
  learning_rate: 0.005
  decay: 0.7
  decay_epochs: 5
  weight_decay: 0.05
smoothing:
  optional: true
  lookahead_s: 4  # so that it can stream
