# Any labelled recordings, with nothing to tune: ConvNets, LSTMs and trees on features, weighed on
# the validation people and smoothed. docs/auto.md says how it chooses.
#   harjax train auto data.path=recordings/ --out runs/auto
method: auto
auto:
  budget_s: 900
