"""harjax predict"""

from argparse import Namespace
from pathlib import Path

from harjax.errors import HarjaxError
from harjax.experiment.labelling import label_files


def run(arguments: Namespace) -> None:
    words = arguments.files + arguments.overrides
    overrides = [word for word in words if "=" in word and not Path(word).exists()]
    paths = [word for word in words if word not in overrides]
    if not paths:
        raise HarjaxError("harjax predict", "no file was given", "Name at least one after RUN.")
    out = Path(arguments.out).expanduser()
    rows = label_files(arguments.run, paths, out, arguments.per, overrides)
    print(f"Wrote {rows} rows to {out}")
