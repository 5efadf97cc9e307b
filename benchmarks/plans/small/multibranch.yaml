extends: multibranch
window: {length_s: 3.2, step_s: 1.6, predict_step_s: 0.8, pad: false}
boosters: {swap_xy: false, revert_axes: false, amplitude: false, rotation: false}
model: {filters: [8, 8, 16, 16, 32]}
combined: false
train: {epochs: 15}
