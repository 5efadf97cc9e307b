# Table V: F1 on OPPORTUNITY. delay 0.705, lstm+inverse 0.733, ensemble 0.778.
extends: lstm-table4.yaml
lstm:
  delay_s: 0.7
  sources: {lstm: 6, delay: 7, inverse: 7}
