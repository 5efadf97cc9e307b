# Liu and Bao, the networks of Tables 6.1 to 6.3 and 7.3: macro F1 and MCC on Capture-24, per window.
#
#   base .3186 .3018, combined .3086 .2767    this file
#   base .2655 .2037, combined .2685 .1767    train.undersample=false train.balance=1
#   benchmark 1 .1962 .1707                   model=benchmark1 combined=false
#   benchmark 2 .2391 .1725                   model=benchmark2 combined=false
#
# These are the settings that the report's search chose. To search again, add:
#   search:
#     space:
#       train.learning_rate: [1e-5, 1e-4, 1e-3]
#       model.taps: [3, 4, 5]
#       model.hidden: [64, 128, 256, 512]
method: multibranch
data:
  sets: [selfback, wisdm2019, gotov-wrist, adl-hmp, leotta, capture24-annotations]
  scheme: wrist
split:
  test: capture24-annotations
  val_share: 0.2
preprocess: {unit: g, rate_hz: 20, clip: 2, resolution: 0.001, resampler: soxr}
window: {length_s: 10, step_s: 5, predict_step_s: 5, label: majority}
boosters: {swap_xy: true, revert_axes: true, amplitude: true, rotation: true, combine: false}
train:
  epochs: 100
  patience: 5
  batch_size: 64
  learning_rate: 0.0001
  undersample: true
  snapshots: 1
