# Liu and Bao, Table 7.2: leaving out one transformation, as in boosters.swap_xy=false.
# For (b), switch all four off in wrist-table7-3-cnn.yaml. Macro F1 and MCC on Capture-24, per window:
#
#   left out      none  swap_xy revert_axes amplitude rotation  all
#   hierarchical  .3173  .2902     .2832      .3182    .3187   .2721
#                 .3245  .3283     .3074      .3213    .3251   .3080
#   multi-branch  .3186                                        .3012
#                 .3018                                        .2216
extends: wrist-table7-3.yaml
