# ConvBoost at a size that trains in minutes on a laptop. docs/config.md lists every key.
#   harjax train convboost data.path=recordings/ --out runs/mine
method: convboost
preprocess:
  max_rate_hz: 50
window:  # 2.56 s, unless length_s or the benchmark says otherwise
  overlap: 0.75
  label: centre
model:
  name: cnn
  filters: [64, 64, 64]
boosters:
  r_frame: true
  c_drop: true
  mixup: true
train:
  epochs: 30
  batch_size: 64
  balance: 0.5
  snapshots: 10
