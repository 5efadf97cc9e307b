# ConvBoost at a size that trains in minutes on a laptop.
#   harjax train convboost data.path=recordings/ --out runs/mine
method: convboost
preprocess:
  max_rate_hz: 50
window:
  overlap: 0.5
  label: centre
model:
  name: cnn
  filters: [64, 64, 64]
boosters:
  r_frame: true
  c_drop: true
  mixup: true
train:
  epochs: 40
  batch_size: 64
  snapshots: 10
