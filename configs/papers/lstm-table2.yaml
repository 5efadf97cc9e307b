# Shao et al., "LSTM training strategies", Table II: a sweep of delays with fixed batches. The
# predictors are `lstm` and `delay-100ms` to `delay-1500ms`. For the other columns, give
# data.name=pamap2, or data.name=daphnet split.exclude=[4,10] (the people who never freeze).
#
#   delay, s   OPPORTUNITY F1   Daphnet sensitivity, F1   PAMAP2 F1
#   0          0.673            0.821  0.668              0.795
#   0.1        0.669            0.832  0.671              0.798
#   0.3        0.678            0.834  0.668              0.801
#   0.5        0.688            0.848  0.683              0.804
#   0.7        0.685            0.839  0.684              0.806
#   1.0        0.667            0.812  0.662              0.802
#   1.5        0.645            0.776  0.642              0.796
method: lstm-ensemble
data:
  name: opportunity
preprocess:
  gravity: keep
lstm:
  units: 256
  layers: 2
  dropout: 0.5
  recurrent_dropout: 0.5  # these three are as in the released code; the paper does not mention them
  forget_bias: 1
  init_weights: glorot
  window_s: 1
  delay_s: [0.1, 0.3, 0.5, 0.7, 1.0, 1.5]
  sources: {lstm: 1, delay: 1, inverse: 0}
train:
  epochs: 100
  batch_size: 128
  learning_rate: 0.001
