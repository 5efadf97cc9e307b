"""Cross-validation by person, from a data frame with a row for each sample.

python docs/examples/cross_validation.py recordings/
"""

import sys

from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import GroupKFold, cross_val_score

import harjax

# Columns: time, one for each channel, subject and label. A pandas frame works as well.
frame = harjax.read(sys.argv[1]).to_frame().drop_nulls("label")
X, y, people = frame.drop("subject", "label", "recording"), frame["label"], frame["subject"]

model = harjax.ActivityClassifier(RandomForestClassifier(50), features="wrist", window_s=2.56)
scores = cross_val_score(model, X, y, groups=people, cv=GroupKFold(3), scoring="f1_macro")
print(f"macro F1 on held-out people: {scores.mean():.3f}, from {scores.round(3)}")
