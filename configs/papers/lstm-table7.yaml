# Table VII: F1 on PAMAP2. delay 0.829, lstm+inverse 0.829, ensemble 0.857.
extends: lstm-table5.yaml
data:
  name: pamap2
lstm:
  delay_s: 1.5
