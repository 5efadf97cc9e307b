"""Scores as dictionaries that print briefly and turn into data frames."""

from statistics import fmean
from typing import TYPE_CHECKING, Any, Literal

import yaml

from harjax.errors import HarjaxError, suggest

if TYPE_CHECKING:
    import polars as pl

By = Literal["predictor", "class", "person"]
_KINDS = ("test", "continuous", "per_recording", "val")


class Scores(dict[str, Any]):
    """By predictor and then by score, a list with an entry for each fold and seed."""

    def __init__(self, by_predictor: Any = (), seeds: Any = (0,)) -> None:
        super().__init__(by_predictor)
        self.seeds = list(seeds)

    def __repr__(self) -> str:
        means = []
        for name, scores in self.items():
            values = [each for each in scores.get("macro_f1", ()) if each is not None]
            means.append(f"{name} {fmean(values):.3f}" if values else name)
        return f"Scores(macro F1: {', '.join(means) or 'none'})"

    def to_frame(self, by: By = "predictor") -> "pl.DataFrame":
        """A Polars frame with a column for each score, and a row for each predictor, fold and seed.

        Args:
            by: `class` or `person` divides each of those rows further.
        """
        import polars as pl

        if by not in ("predictor", "class", "person"):
            raise HarjaxError("by", f"it is {by}", suggest(by, ("predictor", "class", "person")))
        rows = []
        for predictor, scores in self.items():
            for index, values in enumerate(zip(*scores.values(), strict=False)):
                fold, seed = divmod(index, len(self.seeds))
                keys = {"predictor": predictor, "fold": fold, "seed": self.seeds[seed]}
                entry = dict(zip(scores, values, strict=True))
                if by == "predictor":
                    numbers = {k: v for k, v in entry.items() if isinstance(v, int | float)}
                    rows.append(keys | numbers)
                else:
                    rows += [keys | {by: name} | row for name, row in entry[f"per_{by}"].items()]
        return pl.DataFrame(rows, infer_schema_length=None)


class Metrics(dict[str, Any]):
    """The content of metrics.json: the `protocol`, and each kind of `Scores`."""

    def __init__(self, content: Any = ()) -> None:
        super().__init__(content)
        for kind in self.keys() & set(_KINDS):
            self[kind] = Scores(self[kind], self.get("protocol", {}).get("seeds", (0,)))

    def __repr__(self) -> str:
        kinds = [f"{kind}={self[kind]!r}" for kind in _KINDS if self.get(kind)]
        return f"Metrics(default={self.get('default')!r}, {', '.join(kinds) or 'no scores'})"

    def to_frame(self, by: By = "predictor") -> "pl.DataFrame":
        """`Scores.to_frame` of every kind, which the first column, `scores`, names."""
        import polars as pl

        frames = [
            self[kind].to_frame(by).select(pl.lit(kind).alias("scores"), pl.all())
            for kind in _KINDS
            if self.get(kind)
        ]
        return pl.concat(frames, how="diagonal_relaxed") if frames else pl.DataFrame()


# They stand where plain dictionaries did, which programs may write as YAML.
for _dumper in (yaml.SafeDumper, yaml.Dumper):
    _dumper.add_representer(Scores, yaml.SafeDumper.represent_dict)
    _dumper.add_representer(Metrics, yaml.SafeDumper.represent_dict)
