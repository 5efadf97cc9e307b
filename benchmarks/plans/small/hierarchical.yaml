method: hierarchical
preprocess: {unit: g, rate_hz: 20, clip: 2, resolution: 0.001}
window: {length_s: 3.2, step_s: 1.6, predict_step_s: 0.8, pad: true}
features: [wrist, reiss]
classifier:
  {svm_c: 0.1, svm_loss: squared_hinge, trees: 50, depth: 32, features_per_cut: sqrt, folds: 3, search_rows: 3000}
train: {balance: 1}
