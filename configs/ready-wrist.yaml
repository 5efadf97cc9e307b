# The ready model's network: causal, at 20 Hz, and for a wrist sensor that is worn any way round.
# docs/ready-model.md describes it, and scripts/ready_wrist.py trains it on its own data.
#   harjax train ready-wrist data.path=recordings/ --out runs/wrist
extends: dense
preprocess:
  rate_hz: 20
  unit: g
  clip: 2  # as many watches do
  causal: true
dense:
  filters: [24, 32, 48]
  causal: true
  lookahead_s: 2.5
boosters:
  stretch: {most: 0.25}
  swap_xy: true
  revert_axes: true
  rotation: {degrees: [0, 180], share: 1}
smoothing:
  lookahead_s: 1.2
  optional: true
train:
  epochs: 90
  snapshots: 2
