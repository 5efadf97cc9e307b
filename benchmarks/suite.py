"""The datasets that harjax is measured on, as plans/suite.yaml names them."""

from pathlib import Path

import yaml

SUITE = yaml.safe_load((Path(__file__).parent / "plans/suite.yaml").read_text())["datasets"]
# Continuous recordings of events against a background.
EVENTS = {
    "gym": "data.path=events/gym.parquet data.background=rest "
    "split.test=2,8,14,20,26,32 split.val=4,13,23",
    "falls": "data.path=events/falls.parquet data.background=other "
    "split.test=2,6,10,14,24,28 split.val=4,13,29",
}

CROSS = [
    "data.sets=selfback,wisdm2019",
    "data.scheme=wrist",
    "data.labels={walk_slow: walking, walk_mod: walking, lying: null, unknown: null}",
]


def settings_for(name: str, folder: str) -> list[str]:
    """The overrides that name a dataset and its split. `folder` has the archives, and suite/."""
    if name.startswith("to-"):
        test = {"to-wisdm": "wisdm2019", "to-selfback": "selfback"}[name]
        return [*CROSS, f"data.path={folder}", f"split.test={test}"]
    words = (SUITE | EVENTS)[name].split()
    return [word.replace("data.path=", f"data.path={folder}/") for word in words]
