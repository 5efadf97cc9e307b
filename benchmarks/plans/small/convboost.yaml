method: convboost
preprocess: {max_rate_hz: 25}
window: {pad: true}
model: {name: cnn, filters: [32, 32, 32]}
boosters: {r_frame: true, c_drop: true, mixup: true}
train: {epochs: 30, batch_size: 64, balance: 0.5, snapshots: 10}
