# Figure 4: Table II, leaving one person out. As it stands, this file is OPPORTUNITY's four people.
# The other two panels have eight people each:
#
#   Daphnet   data.name=daphnet split.exclude=[4,10]   (they never freeze)
#   PAMAP2    data.name=pamap2 split.exclude=[109]     (who has only a minute of one activity)
extends: lstm-table2.yaml
split:
  kind: loso
