# Liu and Bao, Table 7.3: five laboratory datasets, tested on Capture-24, per window. This file gives
# the first two columns as the predictors `flat` and `hierarchical`; wrist-table7-3-cnn.yaml has the rest.
#
#             flat  hierarchical  benchmark 2  multi-branch
#   macro F1  .3025    .3173         .2391        .3186
#   MCC       .3306    .3245         .1725        .3018
#
# data.path is the folder of archives. data.sets.capture24-annotations.people reads a part.
extends: wrist-table7-1.yaml
data:
  sets: {wisdm2019: false}
