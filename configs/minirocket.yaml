# MiniRocket: 5,040 features of fixed random convolutions, and a ridge classifier.
#   harjax train minirocket data.path=recordings/ --out runs/minirocket
method: minirocket
preprocess:
  max_rate_hz: 50
train:
  balance: 0.5
