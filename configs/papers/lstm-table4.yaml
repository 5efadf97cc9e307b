# Table IV: Table III with HYPAV, mean of 30 repetitions.
#
#   predictor      OPPORTUNITY F1   Daphnet sensitivity, F1   PAMAP2 F1
#   delay          0.705            0.865  0.719              0.829
#   lstm+inverse   0.733            0.833  0.702              0.829
extends: lstm-table3.yaml
seeds: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24,
        25, 26, 27, 28, 29]
lstm:
  hypav: true
