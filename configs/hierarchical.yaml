# The wrist report's features, and a soft vote of SVM and forest: first the group, then the class.
#   harjax train hierarchical data.path=recordings/ --out runs/hierarchical
method: hierarchical
preprocess: {unit: g, rate_hz: 20, clip: 2, resolution: 0.001}
window: {max_length_s: 10, step_s: 5, predict_step_s: 5, pad: true}  # shorter for short activities
boosters:
  swap_xy: true
  revert_axes: true
  amplitude: true
  rotation: true
  copies: 4
features: [wrist, reiss]  # the second set tells stairs from walking
classifier:  # a smaller grid than the report's, which is in papers/
  svm_c: [0.01, 0.1, 1]
  svm_loss: squared_hinge
  svm_tolerance: 0.01
  trees: 100
  depth: [16, 32]
  features_per_cut: sqrt
  folds: 3
  search_rows: 3000
  rows: 30000
train:
  balance: 1
