# Window features and ConfAdaBoost.M1 on C4.5 trees.
#   harjax train confadaboost data.path=recordings/ --out runs/trees
method: confadaboost
preprocess:
  max_rate_hz: 100
window:  # 3.2 s, unless length_s or the benchmark says otherwise
  overlap: 0.75
trees:
  rule: conf
  rounds: 100
  resample: true
  extended_features: true
train:
  balance: 0.5
