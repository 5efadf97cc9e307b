# Train on selfBACK's wrist sensor and test on WISDM 2019's watch, on the five classes they share.
# data.path is the folder with selfback.zip and wisdm2019.zip; unset, they are downloaded.
#   harjax train cross-wrist data.path=DATA --out runs/cross
extends: hierarchical
data:
  sets: [selfback, wisdm2019]
  scheme: wrist
  labels: {walk_slow: walking, walk_mod: walking, lying: null, unknown: null}
split:
  test: wisdm2019
