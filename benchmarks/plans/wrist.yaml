# Do the hierarchy, the branches and the transformations help on another device?
seeds: [0, 1, 2]
datasets:
  to-wisdm:
    - data.sets=selfback,wisdm2019
    - data.path=.
    - data.scheme=wrist
    - "data.labels={walk_slow: walking, walk_mod: walking, lying: null, unknown: null}"
    - split.test=wisdm2019
  to-selfback:
    - data.sets=selfback,wisdm2019
    - data.path=.
    - data.scheme=wrist
    - "data.labels={walk_slow: walking, walk_mod: walking, lying: null, unknown: null}"
    - split.test=selfback
methods:
  hierarchical: hierarchical
  two levels: hierarchical predictor=hierarchical
  flat: hierarchical predictor=flat
  multibranch: multibranch
  base: multibranch predictor=base
  combined: multibranch predictor=combined
  hierarchical as for one device: hierarchical boosters.mirror_share=0.2
  multibranch as for one device: multibranch boosters.mirror_share=0.2 combined=false
  benchmark 1: multibranch model=benchmark1 model.hidden=512 combined=false train.epochs=10
  benchmark 2: multibranch model=benchmark2 model.hidden=583 combined=false
  hierarchical without transformations: >
    hierarchical
    boosters.swap_xy=false boosters.revert_axes=false boosters.amplitude=false boosters.rotation=false
  multibranch without transformations: >
    multibranch combined=false
    boosters.swap_xy=false boosters.revert_axes=false boosters.amplitude=false boosters.rotation=false
  benchmark 1 without transformations: >
    multibranch model=benchmark1 model.hidden=512 combined=false train.epochs=10
    boosters.swap_xy=false boosters.revert_axes=false boosters.amplitude=false boosters.rotation=false
  benchmark 2 without transformations: >
    multibranch model=benchmark2 model.hidden=583 combined=false
    boosters.swap_xy=false boosters.revert_axes=false boosters.amplitude=false boosters.rotation=false
baselines:
  two levels: flat
  combined: base
  multibranch: benchmark 2
  hierarchical without transformations: hierarchical
  multibranch without transformations: multibranch
