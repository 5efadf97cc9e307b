# The windowed baselines of Tables V to VII: the predictor `best`, scored per sample. The paper
# gives no settings for them; these are the LSTM's own.
#
#   model.name     OPPORTUNITY F1   Daphnet sensitivity, F1   PAMAP2 F1
#   deepconvlstm   0.672            0.823  0.665              0.765
#   bilstm         0.697            0.814  0.682              0.802
method: convboost
data:
  name: opportunity
preprocess:
  gravity: keep
window:
  length_s: 1
  label: last
model:
  name: deepconvlstm
train:
  epochs: 100
  batch_size: 128
  snapshots: 1
