# Table VI: sensitivity at specificity 0.9, and F1, on Daphnet.
# delay 0.865 and 0.719, lstm+inverse 0.833 and 0.702, ensemble 0.882 and 0.735.
extends: lstm-table5.yaml
data:
  name: daphnet
split:
  exclude: [4, 10]  # never freeze
lstm:
  delay_s: 0.5
