# Shao et al. 2023, Table 3: PAMAP2, leaving one person out. Macro F1 of the ensemble in %, mean of
# 8 people and 20 repetitions. convboost-table1.yaml gives the overrides for the other cells.
#
#               cnn   convlstm attention
#   bagging    76.36   74.88    83.73
#   ConvBoost  82.13   80.75    86.54
#
# The paper does not say who validates; here one of the other people does, in turn.
extends: convboost-table1.yaml
data:
  name: pamap2
split:
  kind: loso
  exclude: [109]  # did only one activity
window:
  length_s: 5.12
  overlap: 0.78
