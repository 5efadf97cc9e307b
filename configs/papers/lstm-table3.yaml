# Table III: the inverse model too. The paper reports the delay that tests best; harjax's `delay`
# is the one that validates best.
#
#   predictor      OPPORTUNITY F1   Daphnet sensitivity, F1   PAMAP2 F1
#   lstm           0.673            0.821  0.668              0.795
#   delay          0.688            0.848  0.683              0.806
#   lstm+inverse   0.705            0.832  0.674              0.804
extends: lstm-table2.yaml
lstm:
  sources: {inverse: 1}
