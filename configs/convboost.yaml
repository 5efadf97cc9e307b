# ConvBoost at a size that trains in a minute on a laptop. docs/config.md lists every key.
#   harjax train convboost data.path=recordings/ --out runs/mine
method: convboost
preprocess:
  max_rate_hz: 50
window:
  max_length_s: 5.12
  bout_share: 1.5
  pad: true
  overlap: 0.9
  max_predict_step_s: 0.32
  max_samples: 160
  max_count: 4096
model:
  name: cnn
  filters: [32, 64, 64]
  batch_norm: true
  derived_channels: true
  dropout: 0.15
boosters:
  r_frame: true
  c_drop: true
  mixup: {alpha: 0.1}  # the paper's 0.8 needs far longer training
  swap_xy: true
  revert_axes: true
  mirror_share: auto
  amplitude: true
  rotation: {degrees: [0, 20], share: 1}
train:
  join_clips: true
  balance: 0.5
  epochs: 36
  batch_size: 64
  learning_rate: 0.002
  decay: 0.7
  decay_epochs: 9
  weight_decay: 0.05
  snapshots: 5
smoothing:
  optional: true
  lookahead_s: 4  # so that it can stream
