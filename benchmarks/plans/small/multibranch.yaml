method: multibranch
preprocess: {unit: g, rate_hz: 20, clip: 2, resolution: 0.001}
window: {length_s: 3.2, step_s: 1.6, predict_step_s: 0.8, pad: true}
model: {name: multibranch, filters: [8, 8, 16, 16, 32], average: true, hidden: 128}
combined: false
train: {epochs: 15, patience: 10, batch_size: 32, undersample: true, snapshots: 5}
