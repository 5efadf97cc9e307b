# Does a delay help, and do several sources beat one? The first five are predictors of one run.
extends: suite.yaml
methods:
  lstm: lstm-ensemble predictor=lstm
  delay: lstm-ensemble predictor=delay
  inverse: lstm-ensemble predictor=inverse
  lstm+inverse: lstm-ensemble predictor=lstm+inverse
  ensemble: lstm-ensemble
  one source: lstm-ensemble lstm.sources.lstm=20 lstm.sources.delay=0 lstm.sources.inverse=0
baselines:
  delay: lstm
  lstm+inverse: lstm
  ensemble: one source
