# Reiss, Hendeby and Stricker 2015, Table 2, PAMAP2_AR: 15 activities, leaving one person out.
# Error in % per window, mean of 10 repetitions; compare with 1 - window_accuracy.
#
#   trees.rule   m1 29.28   quinlan 27.90   conf 22.22   samme 27.98   (the predictor `tree`: 34.21)
#
# Each is of that rule's best round of 500, picked on the test people. For `conf`, and for Table 3,
# it is round 30. The paper does not say which it was for the others.
#
# The eight UCI rows of that table are in benchmarks/boosting.py.
method: confadaboost
seeds: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
data:
  name: pamap2-full
  channels: [hand_acc_x, hand_acc_y, hand_acc_z, chest_acc_x, chest_acc_y, chest_acc_z,
             ankle_acc_x, ankle_acc_y, ankle_acc_z, heart_rate]
  labels: {watching TV: null, computer work: null, car driving: null}
split:
  kind: loso
window:
  length_s: 5.12
  step_s: 1
  predict_step_s: 1
trees:
  rule: conf
  rounds: 30
  confidence: cv
  with_validation: true
