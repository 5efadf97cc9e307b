# Do the boosters help, and does the ensemble beat the best epoch?
extends: suite.yaml
methods:
  convboost: small/convboost.yaml
  best epoch: small/convboost.yaml predictor=best
  soup: small/convboost.yaml predictor=soup
  no booster: small/convboost.yaml boosters.r_frame=false boosters.mixup=false boosters.c_drop=false
  bagging: small/convboost.yaml boosters.r_frame=false boosters.mixup=false boosters.c_drop=false boosters.bootstrap=true
  r-frame: small/convboost.yaml boosters.mixup=false boosters.c_drop=false boosters.bootstrap=true
  mix-up: small/convboost.yaml boosters.r_frame=false boosters.mixup=true boosters.c_drop=false boosters.bootstrap=true
  c-drop: small/convboost.yaml boosters.r_frame=false boosters.mixup=false boosters.c_drop=true boosters.bootstrap=true
  with gravity: small/convboost.yaml preprocess.gravity=keep
  bfloat16: small/convboost.yaml train.precision=bfloat16
baselines:
  convboost: no booster
  best epoch: convboost
  r-frame: bagging
  mix-up: bagging
  c-drop: bagging
