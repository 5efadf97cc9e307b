# Liu and Bao, Table 7.1 (a) and (b): leaving out one training set, as in data.sets.selfback=false.
# For (c), give that override to wrist-table7-3-cnn.yaml. Macro F1 and MCC on Capture-24, per window:
#
#   left out      none   selfback wisdm2019 gotov-wrist adl-hmp leotta
#   hierarchical  .2879   .2721    .3173      .2541      .2913  .2768
#                 .2639   .1898    .3245      .1950      .2354  .2152
#   flat          .3006            .3025
#                 .3306            .3317
#   multi-branch  .3186            .3316
#                 .3018            .2900
method: hierarchical
data:
  sets: [selfback, wisdm2019, gotov-wrist, adl-hmp, leotta, capture24-annotations]
  scheme: wrist
split:
  test: capture24-annotations
  val_share: 0.05  # these classifiers choose their settings by folds of the training people
preprocess: {unit: g, rate_hz: 20, clip: 2, resolution: 0.001, resampler: soxr}
window: {length_s: 10, step_s: 5, predict_step_s: 5, label: majority}
boosters: {swap_xy: true, revert_axes: true, amplitude: true, rotation: true, combine: false, copies: 10}
train:
  undersample: true
