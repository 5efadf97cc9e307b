# Liu and Bao, Tables 5.2 and 5.3: all five training sets. Macro F1 on Capture-24, per window:
#
#   predictor   flat-svm  flat-forest  flat   hierarchical
#               .2915     .2879        .3006  .2879
extends: wrist-table7-1.yaml
