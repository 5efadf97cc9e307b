method: filter-activation
preprocess: {max_rate_hz: 25}
window: {pad: true}
model: {name: strided, filters: [16, 32, 64], shared: false}
boosters: {r_frame: true}
train: {epochs: 30, batch_size: 64, learning_rate: 0.005, decay: 0.95, l2: 0.0001, balance: 0.5}
