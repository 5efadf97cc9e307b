# Does ConfAdaBoost.M1 beat AdaBoost.M1 and SAMME on wearable data?
extends: suite.yaml
methods:
  confadaboost: confadaboost
  step 2: confadaboost trees.step=2
  m1: confadaboost trees.rule=m1
  samme: confadaboost trees.rule=samme
baselines:
  step 2: confadaboost
  m1: confadaboost
  samme: confadaboost
