"""The datasets that `auto` is measured on, and their splits."""

SUITE = {
    "watch": ("9,10", "7,8"),
    "hapt": ("2,4,9,10,12,13,18,20,24", "27,28,29,30"),
    "daphnet": ("2", "7"),
    "motionsense": ("2,6,10,14,18,22", "4,13,23"),
    "tug": ("2,6,10,14,18,22", "4,13,23"),
    "dsads": ("2,6", "4"),
    "mex": (",".join(map(str, range(2, 31, 4))), "4,13,23"),
    "paal": (",".join(map(str, range(2, 51, 4))), "4,13,23,32,41,51"),
    "swim": ("2,7,13,19,24,28,33,38", "5,18,29"),
}
"""Test people, then validation people."""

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
    test, val = SUITE[name]
    data = [f"data.path={folder}/suite/{name}.parquet"]
    if name in ("watch", "hapt", "daphnet"):
        data = [f"data.name={name}", *[f"data.path={folder}/{name}.zip"] * (name != "watch")]
    return [*data, f"split.test={test}", f"split.val={val}"]
