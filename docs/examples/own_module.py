"""Your own Flax module, trained with ConvBoost's boosters over four vmapped seeds.

python docs/examples/own_module.py recordings/
"""

import sys

import flax.linen as nn
import optax

import harjax


class SmallCNN(nn.Module):
    classes: int  # Filled in from the data.
    filters: int = 16

    @nn.compact
    def __call__(self, x, train):
        """From (batch, time, channel) windows to (batch, class) logits."""
        x = nn.gelu(nn.Conv(self.filters, (7,), strides=2)(x))
        x = nn.gelu(nn.Conv(self.filters, (7,), strides=2)(x))
        x = nn.Dropout(0.1, deterministic=not train)(x.mean(axis=1))
        return nn.Dense(self.classes)(x)


recordings = harjax.read(sys.argv[1])
test_person = recordings[-1].person
train = [each for each in recordings if each.person != test_person]
test = [each for each in recordings if each.person == test_person]

model = harjax.ActivityClassifier(
    SmallCNN,
    optimizer=optax.adamw(0.01, weight_decay=0.01),
    boosters={"r_frame": True, "mixup": True, "c_drop": True},
    epochs=15,
    n_seeds=4,
    settings={"train.members": "vmap", "train.snapshots": 3, "smoothing": False},
).fit(train)

for predictor in ("best", "soup", "ensemble"):
    accuracy = model.set_params(predictor=predictor).score(test)
    print(f"{predictor}: accuracy {accuracy:.3f} on person {test_person}")
