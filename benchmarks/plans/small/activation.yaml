extends: filter-activation
preprocess: {max_rate_hz: 25}
model: {filters: [16, 32, 64]}
