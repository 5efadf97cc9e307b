# Does ConfAdaBoost.M1 beat AdaBoost.M1 and SAMME on wearable data?
extends: suite.yaml
methods:
  confadaboost: confadaboost
  m1: confadaboost trees.rule=m1
  samme: confadaboost trees.rule=samme
baselines:
  m1: confadaboost
  samme: confadaboost
