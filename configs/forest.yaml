# Extremely randomised trees on the features of three window lengths at once.
#   harjax train forest data.path=recordings/ --out runs/forest
method: forest
preprocess:
  max_rate_hz: 50
train:
  balance: 0.5
