extends: lstm-ensemble
preprocess: {rate_hz: 16}
lstm:
  units: 32
  sources: {lstm: 2, delay: 2, inverse: 2}  # of 20 epochs, so that one source alone can fill them well
