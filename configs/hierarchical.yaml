# The wrist report's features, and a soft vote of SVM and forest: first the group, then the class.
#   harjax train hierarchical data.path=recordings/ --out runs/hierarchical
method: hierarchical
preprocess: {unit: g, rate_hz: 20, clip: 2, resolution: 0.001}
window:
  max_length_s: 10
  bout_share: 2
  pad: true
  overlap: 0.9
  max_predict_step_s: 0.32
  max_count: 5000
features: [wrist, reiss]  # the second set tells stairs from walking
centre_features: [0.125, 0.4]
boosters:
  copies: 2
  swap_xy: true
  revert_axes: true
  mirror_share: auto
  amplitude: true
  rotation: {degrees: [0, 20], share: 1}
classifier:  # a smaller grid than the report's, which is in papers/
  svm_c: [0.003, 0.01]
  svm_loss: hinge
  svm_tolerance: 0.1
  trees: 60
  depth: 32
  features_per_cut: sqrt
  folds: 3
  search_rows: 2000
train:
  join_clips: true
  balance: 0.5
smoothing:
  optional: true
  lookahead_s: 4  # so that it can stream
