extends: convboost
data:
  name: watch
