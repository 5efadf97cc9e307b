extends: hierarchical
window: {length_s: 3.2, step_s: 1.6, predict_step_s: 0.8, pad: false}
boosters: {swap_xy: false, revert_axes: false, amplitude: false, rotation: false}
classifier: {svm_c: 0.1, depth: 32, trees: 50, svm_tolerance: 0.0001, rows: null}
