# The nine datasets, with their test and validation people. Other plans extend this one.
#   harjax benchmark benchmarks/plans/presets.yaml --data DATA --out runs/presets
seeds: [0, 1, 2]
datasets:
  watch: data.name=watch split.test=9,10 split.val=7,8
  hapt: data.name=hapt data.path=hapt.zip split.test=2,4,9,10,12,13,18,20,24 split.val=27,28,29,30
  daphnet: data.name=daphnet data.path=daphnet.zip split.test=2 split.val=7
  motionsense: data.path=suite/motionsense.parquet split.test=2,6,10,14,18,22 split.val=4,13,23
  tug: data.path=suite/tug.parquet split.test=2,6,10,14,18,22 split.val=4,13,23
  dsads: data.path=suite/dsads.parquet split.test=2,6 split.val=4
  mex: data.path=suite/mex.parquet split.test=2,6,10,14,18,22,26,30 split.val=4,13,23
  paal: data.path=suite/paal.parquet split.test=2,6,10,14,18,22,26,30,34,38,42,46,50 split.val=4,13,23,32,41,51
  swim: data.path=suite/swim.parquet split.test=2,7,13,19,24,28,33,38 split.val=5,18,29
