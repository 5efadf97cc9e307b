# `auto` on continuous recordings, and on the same with the training people's bouts cut into clips.
# benchmarks/continuous.py makes the tables in DATA/clips/, and prints the results.
#   harjax benchmark benchmarks/plans/continuous.yaml scores=continuous --data DATA --out runs/continuous
extends: suite.yaml
seeds: [0]
methods:
  auto: auto auto.budget_s=10000  # so that a busy machine does not shrink it
  fused: auto auto.budget_s=10000 predictor=fused
datasets:
  gym: data.path=events/gym.parquet split.test=2,8,14,20,26,32 split.val=4,13,23
  hapt-clips: data.path=clips/hapt.parquet split.test=2,4,9,10,12,13,18,20,24 split.val=27,28,29,30
  swim-clips: data.path=clips/swim.parquet split.test=2,7,13,19,24,28,33,38 split.val=5,18,29
  tug-clips: data.path=clips/tug.parquet split.test=2,6,10,14,18,22 split.val=4,13,23
  gym-clips: data.path=clips/gym.parquet split.test=2,8,14,20,26,32 split.val=4,13,23
