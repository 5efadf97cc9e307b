# A logistic regression on window features: the baseline to beat. In Python, ActivityClassifier
# puts any scikit-learn classifier in its place.
#   harjax train classifier data.path=recordings/ --out runs/classifier
method: classifier
features: [wrist]
window:
  overlap: 0.75
