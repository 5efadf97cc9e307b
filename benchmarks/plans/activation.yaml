# Does external activation beat the baseline and pruning? With the studies of Tables 5 and 6.
extends: suite.yaml
methods:
  baseline: filter-activation activation.source=none
  noise: filter-activation activation.source=noise
  internal: filter-activation activation.source=internal
  pruning: filter-activation activation.source=none activation.prune_share=0.5 activation.prune_epochs=10
  plain ensemble: filter-activation activation.source=none activation.networks=6
  external: filter-activation
  external-2: filter-activation activation.networks=2
  external-3: filter-activation activation.networks=3
  external-4: filter-activation activation.networks=4
  external-8: filter-activation activation.networks=8
  same rate: filter-activation activation.learning_rates=0.005 activation.decay_epochs=10
  same order: filter-activation activation.shared_order=true
  same both: filter-activation activation.learning_rates=0.005 activation.decay_epochs=10 activation.shared_order=true
  dying: filter-activation train.l2=0.003 activation.threshold=0.1 activation.source=none
  dying with noise: filter-activation train.l2=0.003 activation.threshold=0.1 activation.source=noise
  dying with internal: filter-activation train.l2=0.003 activation.threshold=0.1 activation.source=internal
baselines:
  external: baseline
  pruning: external
  same rate: external
  same order: external
  same both: external
