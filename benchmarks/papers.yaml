# Every experiment that the five papers publish on wearable data, for benchmarks/papers.py.
#
# A part is a table or a figure. A cell is trained from the part's config, with the overrides of its
# column and then those of its row. Among those, `score=` and `predictor=` say what is read from the
# run; cells that differ only in them share it. A row is its overrides, and then a published figure
# for each column: null where the paper prints no number, and false where it has no such cell.

convboost-table1:
  config: papers/convboost-table1
  title: macro F1 of windows, %
  scale: 100
  columns:
    OPPORTUNITY: score=window_macro_f1
    PAMAP2: score=window_macro_f1 data.name=pamap2 window.length_s=5.12 window.overlap=0.78
    GOTOV: score=window_macro_f1 data.name=gotov window.length_s=1
  rows:
    cnn, original: [[&plain boosters.r_frame=false boosters.mixup=false boosters.c_drop=false,
      &original boosters.bootstrap=false predictor=best], 61.2, 81.0, 74.6]
    cnn, bagging, best: [[*plain, predictor=best], 61.51, 82.03, 74.79]
    cnn, bagging: [*plain, 65.61, 85.25, 76.67]
    cnn, ConvBoost, best: [predictor=best, 69.10, 89.92, 79.51]
    cnn, ConvBoost: ["", 70.53, 90.05, 80.99]
    convlstm, original: [[model.name=convlstm, *plain, *original], 62.2, 77.7, 72.0]
    convlstm, bagging, best: [[model.name=convlstm predictor=best, *plain], 62.24, 80.03, 72.36]
    convlstm, bagging: [[model.name=convlstm, *plain], 65.50, 83.47, 74.33]
    convlstm, ConvBoost, best: [model.name=convlstm predictor=best, 68.22, 89.37, 77.44]
    convlstm, ConvBoost: [model.name=convlstm, 71.24, 90.26, 78.95]
    attention, original: [[model.name=attention, *plain, *original], 64.1, 88.1, 72.4]
    attention, bagging, best: [[model.name=attention predictor=best, *plain], 64.05, 88.58, 72.24]
    attention, bagging: [[model.name=attention, *plain], 67.58, 89.88, 74.68]
    attention, ConvBoost, best: [model.name=attention predictor=best, 71.05, 89.57, 80.08]
    attention, ConvBoost: [model.name=attention, 72.81, 89.90, 81.66]

convboost-table2:
  config: papers/convboost-table1
  title: macro F1 of windows on OPPORTUNITY, %
  scale: 100
  columns: &backbones
    cnn: score=window_macro_f1
    convlstm: score=window_macro_f1 model.name=convlstm
    attention: score=window_macro_f1 model.name=attention
  rows:
    bagging: [*plain, 65.61, 65.50, 67.58]
    R-Frame, mix-up: [boosters.c_drop=false, 69.86, 70.27, 71.86]
    mix-up, C-Drop: [boosters.r_frame=false, 66.65, 67.53, 71.28]
    R-Frame, C-Drop: [boosters.mixup=false, 69.46, 69.58, 70.43]
    all three: ["", 70.53, 71.24, 72.81]
    and R-Frame*: [boosters.r_frame_star=true, 71.21, 71.39, 73.01]
    and scaling: [boosters.scaling=true, 70.71, 71.66, 73.07]

convboost-table3:
  config: papers/convboost-table3
  title: macro F1 of windows on PAMAP2, leaving one person out, %
  scale: 100
  columns: *backbones
  rows:
    bagging: [*plain, 76.36, 74.88, 83.73]
    ConvBoost: ["", 82.13, 80.75, 86.54]

convboost-figure6:
  config: papers/convboost-figure6
  title: macro F1 of windows on OPPORTUNITY, %
  scale: 100
  columns: *backbones
  rows:
    R-Frame: ["", null, null, null]
    mix-up: [boosters.r_frame=false boosters.mixup=true, null, null, null]
    C-Drop: [boosters.r_frame=false boosters.c_drop=true, null, null, null]

lstm-table2:
  config: papers/lstm-table3  # which also trains the inverse model, so the two tables share runs
  title: by delay
  columns: &lstm-datasets
    OPPORTUNITY F1: score=macro_f1
    Daphnet sensitivity: score=sensitivity data.name=daphnet split.exclude=4,10
    Daphnet F1: score=macro_f1 data.name=daphnet split.exclude=4,10
    PAMAP2 F1: score=macro_f1 data.name=pamap2
  rows:
    0 s: [predictor=lstm, 0.673, 0.821, 0.668, 0.795]
    0.1 s: [predictor=delay-100ms, 0.669, 0.832, 0.671, 0.798]
    0.3 s: [predictor=delay-300ms, 0.678, 0.834, 0.668, 0.801]
    0.5 s: [predictor=delay-500ms, 0.688, 0.848, 0.683, 0.804]
    0.7 s: [predictor=delay-700ms, 0.685, 0.839, 0.684, 0.806]
    1 s: [predictor=delay-1000ms, 0.667, 0.812, 0.662, 0.802]
    1.5 s: [predictor=delay-1500ms, 0.645, 0.776, 0.642, 0.796]

lstm-table3:
  config: papers/lstm-table3
  title: with fixed batches
  columns: *lstm-datasets
  rows:
    lstm: [predictor=lstm, 0.673, 0.821, 0.668, 0.795]
    delay: [predictor=delay, 0.688, 0.848, 0.683, 0.806]
    lstm+inverse: [predictor=lstm+inverse, 0.705, 0.832, 0.674, 0.804]

lstm-table4:
  config: papers/lstm-table4
  title: with HYPAV
  columns: *lstm-datasets
  rows:
    delay: [predictor=delay, 0.705, 0.865, 0.719, 0.829]
    lstm+inverse: [predictor=lstm+inverse, 0.733, 0.833, 0.702, 0.829]

lstm-table5:
  config: papers/lstm-table5
  title: on OPPORTUNITY
  columns:
    F1: score=macro_f1
  rows:
    delay: [predictor=delay, 0.705]
    lstm+inverse: [predictor=lstm+inverse, 0.733]
    ensemble: [predictor=ensemble, 0.778]

lstm-table6:
  config: papers/lstm-table6
  title: on Daphnet
  columns:
    sensitivity: score=sensitivity
    F1: score=macro_f1
  rows:
    delay: [predictor=delay, 0.865, 0.719]
    lstm+inverse: [predictor=lstm+inverse, 0.833, 0.702]
    ensemble: [predictor=ensemble, 0.882, 0.735]

lstm-table7:
  config: papers/lstm-table7
  title: on PAMAP2
  columns:
    F1: score=macro_f1
  rows:
    delay: [predictor=delay, 0.829]
    lstm+inverse: [predictor=lstm+inverse, 0.829]
    ensemble: [predictor=ensemble, 0.857]

lstm-baselines:
  config: papers/lstm-baselines
  title: the windowed baselines of Tables V to VII
  columns: *lstm-datasets
  rows:
    cnn: [model.name=cnn predictor=best, false, 0.804, 0.658, 0.771]
    deepconvlstm: [predictor=best, 0.672, 0.823, 0.665, 0.765]
    bilstm: [model.name=bilstm predictor=best, 0.697, 0.814, 0.682, 0.802]

lstm-figure4:
  config: papers/lstm-figure4
  title: by delay, leaving one person out
  columns:
    OPPORTUNITY F1: score=macro_f1
    Daphnet sensitivity: score=sensitivity data.name=daphnet split.exclude=4,10
    PAMAP2 F1: score=macro_f1 data.name=pamap2 split.exclude=109
  rows:
    0 s: [predictor=lstm, null, null, null]
    0.1 s: [predictor=delay-100ms, null, null, null]
    0.3 s: [predictor=delay-300ms, null, null, null]
    0.5 s: [predictor=delay-500ms, null, null, null]
    0.7 s: [predictor=delay-700ms, null, null, null]
    1 s: [predictor=delay-1000ms, null, null, null]
    1.5 s: [predictor=delay-1500ms, null, null, null]

lstm-figure7:
  config: papers/lstm-figure7
  title: ensembles of 20 snapshots on OPPORTUNITY
  columns:
    F1: score=macro_f1
  rows:
    lstm: ["", null]
    delay: [lstm.sources.lstm=0 lstm.sources.delay=20, null]
    inverse: [lstm.sources.lstm=0 lstm.sources.inverse=20, null]
    lstm, delay: [lstm.sources.lstm=10 lstm.sources.delay=10, null]
    lstm, inverse: [lstm.sources.lstm=10 lstm.sources.inverse=10, null]
    delay, inverse: [lstm.sources.lstm=0 lstm.sources.delay=10 lstm.sources.inverse=10, null]
    all three: [lstm.sources.lstm=6 lstm.sources.delay=7 lstm.sources.inverse=7, 0.778]

activation-table4:
  config: papers/activation-table4
  title: accuracy of windows after the last epoch, %
  scale: 100
  columns:
    # The archive's own training people have the paper's 70 % of the windows, so all of them train.
    UCI-HAR: &uci score=window_accuracy predictor=last split.val=[]
    OPPORTUNITY: &opportunity >
      score=window_accuracy predictor=last data.name=opportunity
      model.filters=64,256,384 model.shared=false window.length_s=2.13 window.overlap=0.3
    UniMiB: &unimib >
      score=window_accuracy predictor=last data.name=unimib
      model.filters=64,256,384 window.length_s=3.02
    PAMAP2: &pamap2 >
      score=window_accuracy predictor=last data.name=pamap2
      model.filters=128,256,384 model.shared=false window.length_s=3.6
    WISDM: &wisdm >
      score=window_accuracy predictor=last data.name=wisdm window.length_s=10 window.overlap=0.78
    USC-HAD: &usc score=window_accuracy predictor=last data.name=usc-had window.length_s=5.12
  rows:
    baseline: [activation.source=none, 95.89, 78.97, 75.54, 90.08, 97.08, 97.07]
    # Not in the paper, whose deployed network learns 50 times as fast as its baseline.
    one network at the deployed one's rate:
      [activation.source=none train.learning_rate=0.005, null, null, null, null, null, null]
    external: ["", 97.18, 81.36, 77.47, 92.18, 99.02, 99.54]
    noise: [activation.source=noise, 96.67, 79.85, 75.75, 91.45, 97.32, 97.38]
    internal: [activation.source=internal, 96.84, 80.00, 75.96, 91.79, 98.32, 99.08]
    pruning: [activation.source=none activation.prune_share=0.5 train.learning_rate=0.005,
      95.47, 78.55, 74.23, 89.01, 96.17, 96.21]
    # Of each network's best epoch; or of its last, where nobody validates.
    ensemble: [activation.source=none activation.networks=6 predictor=ensemble,
      97.23, 81.42, 77.52, 92.25, 99.13, 99.61]

activation-table5:
  config: papers/activation-table4
  title: accuracy by the number of networks, %
  scale: 100
  columns: &ablated {UCI-HAR: *uci, OPPORTUNITY: *opportunity}
  rows:
    one: [activation.source=none, 95.89, 79.14]
    two: [activation.networks=2, 96.57, 79.40]
    three: [activation.networks=3, 96.60, 79.55]
    four: [activation.networks=4, 96.64, 80.08]
    six: ["", 97.18, 81.36]
    eight: [activation.networks=8, 96.84, 80.33]

activation-table6:
  config: papers/activation-table4
  title: accuracy by what the networks differ in, %
  scale: 100
  columns: *ablated
  rows:
    first weights: [[&one-rate activation.learning_rates=0.005 activation.decay_epochs=10,
      activation.shared_order=true], 95.91, 79.33]
    and sample order: [*one-rate, 96.77, 79.78]
    and learning rate: [activation.shared_order=true, 96.87, 80.23]
    all three: ["", 97.18, 81.36]

activation-figure8:
  config: papers/activation-figure8
  title: accuracy under 5-fold cross-validation, %
  scale: 100
  columns:
    {UCI-HAR: *uci, OPPORTUNITY: [*opportunity, split.kind=loso], UniMiB: *unimib, PAMAP2: *pamap2,
     WISDM: *wisdm, USC-HAD: *usc}  # OPPORTUNITY has only four people
  rows:
    baseline: [activation.source=none, null, null, null, null, null, null]
    noise: [activation.source=noise, null, null, null, null, null, null]
    internal: [activation.source=internal, null, null, null, null, null, null]
    external: ["", null, null, null, null, null, null]

confadaboost-activity:
  config: papers/confadaboost-activity
  title: error on PAMAP2's activities after 30 rounds, %; the paper gives each rule's best round
  scale: 100
  columns: &error
    error: score=window_error
  rows:
    C4.5: [predictor=tree, 34.21]
    AdaBoost.M1: [trees.rule=m1, 29.28]
    Quinlan's M1: [trees.rule=quinlan, 27.90]
    ConfAdaBoost.M1: ["", 22.22]
    ConfAdaBoost.M1, step 2: [trees.step=2, null]
    SAMME: [trees.rule=samme, 27.98]

confadaboost-intensity:
  config: papers/confadaboost-intensity
  title: error on PAMAP2's intensities after 500 rounds, %; the paper gives each rule's best round
  scale: 100
  columns: *error
  rows:
    C4.5: [predictor=tree, 11.02]
    AdaBoost.M1: [trees.rule=m1, 7.98]
    Quinlan's M1: [trees.rule=quinlan, 7.73]
    ConfAdaBoost.M1: ["", 5.60]
    ConfAdaBoost.M1, step 2: [trees.step=2, null]
    SAMME: [trees.rule=samme, 7.81]

wrist-table5-2:
  config: papers/wrist-table5-2
  title: windows of Capture-24, from all five training sets
  columns:
    macro F1: score=window_macro_f1
  rows:
    SVM: [predictor=flat-svm, 0.2915]
    forest: [predictor=flat-forest, 0.2879]
    flat: [predictor=flat, 0.3006]
    hierarchical: ["", 0.2879]

wrist-table7-1:
  config: papers/wrist-table7-1
  title: windows of Capture-24, leaving out one training set
  columns: &wrist-scores
    macro F1: score=window_macro_f1
    MCC: score=window_mcc
  rows:
    none: ["", 0.2879, 0.2639]
    selfBACK: [data.sets.selfback=false, 0.2721, 0.1898]
    WISDM: [data.sets.wisdm2019=false, 0.3173, 0.3245]
    GOTOV: [data.sets.gotov-wrist=false, 0.2541, 0.1950]
    ADL_HMP: [data.sets.adl-hmp=false, 0.2913, 0.2354]
    Leotta: [data.sets.leotta=false, 0.2768, 0.2152]
    none, flat: [predictor=flat, 0.3006, 0.3306]
    WISDM, flat: [data.sets.wisdm2019=false predictor=flat, 0.3025, 0.3317]

wrist-table7-2:
  config: papers/wrist-table7-2
  title: windows of Capture-24, leaving out one transformation
  columns: *wrist-scores
  rows:
    none: ["", 0.3173, 0.3245]
    swap_xy: [boosters.swap_xy=false, 0.2902, 0.3283]
    revert_axes: [boosters.revert_axes=false, 0.2832, 0.3074]
    amplitude: [boosters.amplitude=false, 0.3182, 0.3213]
    rotation: [boosters.rotation=false, 0.3187, 0.3251]
    all: [&untransformed boosters.swap_xy=false boosters.revert_axes=false boosters.amplitude=false
      boosters.rotation=false, 0.2721, 0.3080]

wrist-table7-3:
  config: papers/wrist-table7-3
  title: windows of Capture-24
  columns: *wrist-scores
  rows:
    flat: [predictor=flat, 0.3025, 0.3306]
    hierarchical: ["", 0.3173, 0.3245]

wrist-table7-3-cnn:
  config: papers/wrist-table7-3-cnn
  title: the networks, on windows of Capture-24
  columns: *wrist-scores
  rows:
    multi-branch: ["", 0.3186, 0.3018]
    combined: [predictor=combined, 0.3086, 0.2767]
    multi-branch, class weights: [&weights train.undersample=false train.balance=1, 0.2655, 0.2037]
    combined, class weights: [[*weights, predictor=combined], 0.2685, 0.1767]
    multi-branch, without WISDM: [data.sets.wisdm2019=false, 0.3316, 0.2900]
    multi-branch, no transformations: [*untransformed, 0.3012, 0.2216]
    benchmark 1: [model=benchmark1 combined=false, 0.1962, 0.1707]
    benchmark 2: [model=benchmark2 combined=false, 0.2391, 0.1725]
