method: lstm-ensemble
preprocess: {rate_hz: 16}
lstm:
  units: 32
  delay_s: 0.5
  sources: {lstm: 2, delay: 2, inverse: 2}  # of 20 epochs, so that one source alone can fill them well
  hypav: {batch_size: [32, 63], window_s: [0.75, 1.5]}
train: {epochs: 20, learning_rate: 0.005, clip_norm: 0.5, balance: 0.5}
