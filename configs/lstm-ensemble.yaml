# Stateful LSTMs that label every sample: plain, delayed and inverse, fused as 6 + 7 + 7 snapshots.
# The paper's 2 x 256 units and larger batches are in papers/.
#   harjax train lstm-ensemble data.path=recordings/ --out runs/lstm
method: lstm-ensemble
preprocess:
  max_rate_hz: 32
lstm:
  units: 64
  dropout: 0.5
  delay_s: 0.5
  sources: {lstm: 6, delay: 7, inverse: 7}
  hypav:
    batch_size: [32, 63]
    window_s: [0.75, 1.5]
train:
  epochs: 20
  learning_rate: 0.005
  clip_norm: 0.5
  balance: 0.5
