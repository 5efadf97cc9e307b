# Does external activation beat the baseline and pruning? With the studies of Tables 5 and 6.
extends: suite.yaml
methods:
  baseline: small/activation.yaml activation.source=none
  noise: small/activation.yaml activation.source=noise
  internal: small/activation.yaml activation.source=internal
  pruning: small/activation.yaml activation.source=none activation.prune_share=0.5 activation.prune_epochs=10
  plain ensemble: small/activation.yaml activation.source=none activation.networks=6
  external: small/activation.yaml
  external-2: small/activation.yaml activation.networks=2
  external-3: small/activation.yaml activation.networks=3
  external-4: small/activation.yaml activation.networks=4
  external-8: small/activation.yaml activation.networks=8
  same rate: small/activation.yaml activation.learning_rates=0.005 activation.decay_epochs=10
  same order: small/activation.yaml activation.shared_order=true
  same both: small/activation.yaml activation.learning_rates=0.005 activation.decay_epochs=10 activation.shared_order=true
  dying: small/activation.yaml train.l2=0.003 activation.threshold=0.1 activation.source=none
  dying with noise: small/activation.yaml train.l2=0.003 activation.threshold=0.1 activation.source=noise
  dying with internal: small/activation.yaml train.l2=0.003 activation.threshold=0.1 activation.source=internal
baselines:
  external: baseline
  pruning: external
  same rate: external
  same order: external
  same both: external
