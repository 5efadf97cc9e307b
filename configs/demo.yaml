# ConvBoost on real smartwatch recordings of seven shoulder exercises, which install with harjax.
# People 1 to 6 train, 7 and 8 validate, and 9 and 10 are the test.
#   harjax train demo --out runs/demo
extends: convboost
data:
  name: watch
