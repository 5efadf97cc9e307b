# Figure 7: ensembles of 20 snapshots on OPPORTUNITY. As it stands, this file has the plain LSTM's
# alone. The others set the quotas of lstm, delay and inverse in lstm.sources:
#
#   one source      0, 20, 0    0, 0, 20
#   two sources     10, 10, 0   10, 0, 10   0, 10, 10
#   three sources   6, 7, 7, which is lstm-table5.yaml
extends: lstm-table5.yaml
lstm:
  sources: {lstm: 20, delay: 0, inverse: 0}
