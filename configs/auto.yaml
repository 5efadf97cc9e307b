# Any labelled recordings, with nothing to tune: two dense networks, a forest and random kernels,
# weighed and smoothed on held-out people and then trained on them too. docs/auto.md says how.
#   harjax train auto data.path=recordings/ --out runs/auto
method: auto
auto:
  budget_s: 900
