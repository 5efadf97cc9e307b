# Figure 4: Table II, leaving one person out.
extends: lstm-table2.yaml
split:
  kind: loso
