method: confadaboost
preprocess: {max_rate_hz: 100}
window: {pad: true}
trees: {extended_features: true}
train: {balance: 0.5}
