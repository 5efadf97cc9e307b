# Huang et al. 2022, Table 4: accuracy in %, mean of 5 repetitions; compare with window_accuracy.
# As it stands, this file is external activation on UCI-HAR. The paper divides four of the datasets
# by window and harjax by person, so expect lower scores there.
#
#   activation.*                      UCI    OPPO   UniMiB  PAMAP2  WISDM  USC
#   source=none                       95.89  78.97  75.54   90.08   97.08  97.07
#   source=noise                      96.67  79.85  75.75   91.45   97.32  97.38
#   source=internal                   96.84  80.00  75.96   91.79   98.32  99.08
#   source=none prune_share=0.5       95.47  78.55  74.23   89.01   96.17  96.21
#   source=none networks=6            97.23  81.42  77.52   92.25   99.13  99.61
#   source=external                   97.18  81.36  77.47   92.18   99.02  99.54
#
# The paper's OPPO has 17 classes and 107 channels, and harjax's has a null class and 77 channels,
# so that column cannot be compared.
#
# The pruned network has the first network's settings, so add train.learning_rate=0.005 for that row.
#
#   data.name     model.filters    window.length_s  window.overlap
#   opportunity   [64,256,384]     2.13             0.3     with model.shared=false
#   unimib        [64,256,384]     3.02             0.5
#   pamap2        [128,256,384]    3.6              0.5     with model.shared=false
#   wisdm         [64,128,256]     10               0.78
#   usc-had       [64,128,256]     5.12             0.5
method: filter-activation
seeds: [0, 1, 2, 3, 4]
data:
  name: uci-har
window:
  length_s: 2.56
  overlap: 0.5
model:
  name: strided
  filters: [64, 128, 256]
  normalised_logits: true  # as in the author's code; the paper does not mention it
activation:
  source: external
  keep_last: true
train:
  epochs: 200
  batch_size: 128  # the author's for this network; the paper gives none
  learning_rate: 0.0001
  decay: 0.95
  decay_epochs: 10
