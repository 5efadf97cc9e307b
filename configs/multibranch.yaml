# The wrist report's eight-branch CNN, then its combined CNN. The full size is in papers/.
#   harjax train multibranch data.path=recordings/ --out runs/multibranch
method: multibranch
preprocess: {unit: g, rate_hz: 20, clip: 2, resolution: 0.001}
window:
  max_length_s: 5.12
  bout_share: 1.5
  pad: true
  overlap: 0.9
  max_predict_step_s: 0.32
  max_count: 4096
model:
  name: multibranch
  filters: [16, 24, 32]
  taps: 4
  stride: 3
  hidden: 128
  batch_norm: true
  band_gain: 15
  dropout: 0.3
combined:
  epochs: 4
boosters:
  swap_xy: true
  revert_axes: true
  mirror_share: auto
  amplitude: true
  rotation: {degrees: [0, 20], share: 1}
train:
  join_clips: true
  balance: 0.5
  epochs: 25
  batch_size: 64
  learning_rate: 0.003
  decay: 0.7
  decay_epochs: 5
  weight_decay: 0.05
  snapshots: 3
smoothing:
  optional: true
  lookahead_s: 4  # so that it can stream
