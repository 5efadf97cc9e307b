# The wrist report's eight-branch CNN, then its combined CNN. It averages over time where the report
# flattens, which needs a fiftieth of the weights; the full size is in papers/.
#   harjax train multibranch data.path=recordings/ --out runs/multibranch
method: multibranch
preprocess: {unit: g, rate_hz: 20, clip: 2, resolution: 0.001}
window: {max_length_s: 10, step_s: 5, predict_step_s: 5, pad: true}  # shorter for short activities
model:
  name: multibranch
  average: true
  hidden: 128
combined:
  epochs: 4
boosters:
  swap_xy: true
  revert_axes: true
  amplitude: true
  rotation: true
train:
  epochs: 30
  patience: 10
  batch_size: 32
  undersample: true
  snapshots: 5
