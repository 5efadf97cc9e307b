# The windowed baselines of Tables V to VII: the predictor `best`, scored per sample. The paper
# gives no settings for them; these are the LSTM's own. Nor does it give its CNN's layout, so `cnn`
# is that of the same authors' ConvBoost. Give data.name=pamap2, or data.name=daphnet split.exclude=[4,10].
#
#   model.name     OPPORTUNITY F1   Daphnet sensitivity, F1   PAMAP2 F1
#   cnn            not run there    0.804  0.658              0.771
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
