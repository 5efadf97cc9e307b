# Shao et al. 2023, Table 1: macro F1 in %, mean of 20 repetitions. As it stands, this file is the
# CNN on OPPORTUNITY. The paper's other cells are these overrides:
#
#   PAMAP2     data.name=pamap2 window.length_s=5.12 window.overlap=0.78
#   GOTOV      data.name=gotov window.length_s=1
#   backbones  model.name=convlstm, model.name=attention
#   bagging    boosters.r_frame=false boosters.mixup=false boosters.c_drop=false
#   original   the same with boosters.bootstrap=false, and the predictor `best`
#
#                         original   bagging          ConvBoost
#                                    best  ensemble   best  ensemble
#   OPPORTUNITY cnn       61.2      61.51  65.61     69.10  70.53
#               convlstm  62.2      62.24  65.50     68.22  71.24
#               attention 64.1      64.05  67.58     71.05  72.81
#   PAMAP2      cnn       81.0      82.03  85.25     89.92  90.05
#               convlstm  77.7      80.03  83.47     89.37  90.26
#               attention 88.1      88.58  89.88     89.57  89.90
#   GOTOV       cnn       74.6      74.79  76.67     79.51  80.99
#               convlstm  72.0      72.36  74.33     77.44  78.95
#               attention 72.4      72.24  74.68     80.08  81.66
#
# The released code scores windows, so compare with window_macro_f1.
method: convboost
seeds: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19]
data:
  name: opportunity
window:
  length_s: 1.07  # the paper's "1 second": the CNN needs 32 samples, which this is at 30 Hz
  overlap: 0.5
  label: last
model:
  name: cnn
boosters:
  r_frame: true
  bootstrap: true
  c_drop: {max_share: 0.2}
  mixup: {alpha: 0.8}
train:
  epochs: 100
  batch_size: 256
  learning_rate: 0.001
  snapshots: 20
