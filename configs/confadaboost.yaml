# Window features and ConfAdaBoost.M1 on C4.5 trees.
#   harjax train confadaboost data.path=recordings/ --out runs/trees
method: confadaboost
preprocess:
  max_rate_hz: 50
window:
  max_length_s: 10
  bout_share: 2
  pad: true
  overlap: 0.9
  max_predict_step_s: 0.32
  max_count: 8000
centre_features: [0.125, 0.4]
boosters:
  copies: 1
  swap_xy: true
  revert_axes: true
  mirror_share: auto
  amplitude: true
  rotation: {degrees: [0, 20], share: 1}
trees:
  rule: conf
  rounds: 150
  resample: true
  feature_share: 0.03
  extended_features: true
train:
  join_clips: true
  balance: 0.5
smoothing:
  optional: true
  lookahead_s: 4  # so that it can stream
