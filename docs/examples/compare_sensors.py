"""Which sensors are worth wearing? Each alone, and all together, on the same folds of people.

python docs/examples/compare_sensors.py recordings/
"""

import sys

from sklearn.model_selection import GroupKFold, cross_val_score

import harjax
from harjax.data.channels import triples_of

recordings = harjax.read(sys.argv[1])
channels, people = recordings[0].channels, [each.person for each in recordings]
sensors = {name: [channels[k] for k in axes] for name, axes in triples_of(channels).items()}

for name, chosen in (sensors | {"all": list(channels)}).items():
    model = harjax.ActivityClassifier("classifier", channels=chosen)
    # The recordings bring their own labels, so there is no y.
    scores = cross_val_score(model, recordings, groups=people, cv=GroupKFold(3))
    print(f"{name}: accuracy {scores.mean():.3f} on held-out people")
