# Table 2, PAMAP2_IE: the effort of all 18 activities, by their metabolic equivalents.
#
#   trees.rule   m1 7.98   quinlan 7.73   conf 5.60   samme 7.81   (the predictor `tree`: 11.02)
#
# Each is of that rule's best round, which the paper does not name. This file scores round 500.
extends: confadaboost-activity.yaml
trees:
  rounds: 500
data:
  labels:
    lying: light
    sitting: light
    standing: light
    car driving: light
    ironing: light
    folding laundry: light
    house cleaning: light
    watching TV: light
    computer work: light
    walking: moderate
    cycling: moderate
    descending stairs: moderate
    vacuum cleaning: moderate
    Nordic walking: moderate
    running: vigorous
    ascending stairs: vigorous
    rope jumping: vigorous
    playing soccer: vigorous
