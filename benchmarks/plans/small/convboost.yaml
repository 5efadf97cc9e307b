extends: convboost
preprocess: {max_rate_hz: 25}
window: {overlap: 0.5}
model: {filters: [32, 32, 32]}
