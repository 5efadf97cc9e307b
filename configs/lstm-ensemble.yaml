# Stateful LSTMs that label every sample: plain, delayed and inverse, fused as 2 + 3 + 3 snapshots.
# The paper's 2 x 256 units and larger batches are in papers/.
#   harjax train lstm-ensemble data.path=recordings/ --out runs/lstm
method: lstm-ensemble
preprocess:
  max_rate_hz: 16
lstm:
  units: 64
  dropout: 0.1
  init_weights: glorot
  forget_bias: 1
  derived_channels: true
  level_dropout: 0.5
  delay_s: 1
  sources: {lstm: 2, delay: 3, inverse: 3}
  max_windows: 3200
  hypav:
    batch_size: [32, 47]
    window_s: [1.6, 2.4]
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
  learning_rate: 0.008
  decay: 0.7
  decay_epochs: 5
  clip_norm: 0.5
smoothing:  # which costs more where every sample is a step
  evidence_hz: [0.5, 1, 2, 4, 8]
  optional: true
  lookahead_s: 2
