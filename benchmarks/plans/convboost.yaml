# Do the boosters help, and does the ensemble beat the best epoch?
extends: suite.yaml
methods:
  convboost: convboost
  best epoch: convboost predictor=best
  soup: convboost predictor=soup
  no booster: convboost boosters.r_frame=false boosters.mixup=false boosters.c_drop=false
  bagging: convboost boosters.r_frame=false boosters.mixup=false boosters.c_drop=false boosters.bootstrap=true
  r-frame: convboost boosters.mixup=false boosters.c_drop=false boosters.bootstrap=true
  mix-up: convboost boosters.r_frame=false boosters.mixup=true boosters.c_drop=false boosters.bootstrap=true
  c-drop: convboost boosters.r_frame=false boosters.mixup=false boosters.c_drop=true boosters.bootstrap=true
  with gravity: convboost preprocess.gravity=keep
  bfloat16: convboost train.precision=bfloat16
  demo: demo
baselines:
  convboost: no booster
  best epoch: convboost
  r-frame: bagging
  mix-up: bagging
  c-drop: bagging
