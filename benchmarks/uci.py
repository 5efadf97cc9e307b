"""The eight UCI tables of the ConfAdaBoost paper, from an archive of their original files."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from harjax.reading.archive import entries_of

# name -> training files, test file, the label's column
_FILES = {
    "Glass": (r"glass\.data", None, -1),
    "Iris": (r"iris\.data", None, -1),
    "Vehicle": (r"xa.\.dat", None, -1),
    "Letter": (r"letter-recognition\.data", None, 0),
    "Pendigits": (r"pendigits\.tra", r"pendigits\.tes", -1),
    "Satimage": (r"sat\.trn", r"sat\.tst", -1),
    "Segmentation": (r"segmentation\.data", r"segmentation\.test", 0),
    "Thyroid": (r"ann-train\.data", r"ann-test\.data", -1),
}
NAMES = tuple(_FILES)
PARTITIONED = NAMES[3:]


class Table(NamedTuple):
    """The first `train_rows` rows are the fixed training part; None if there is no such part."""

    x: np.ndarray
    y: np.ndarray
    train_rows: int | None

    def parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        cut = self.train_rows
        return self.x[:cut], self.y[:cut], self.x[cut:], self.y[cut:]


def load(name: str, archive: Path) -> Table:
    train_files, test_file, label = _FILES[name]
    with entries_of(archive) as entries:

        def rows(pattern: str) -> list[list[str]]:
            files = [each for each in entries if re.search(f"/{pattern}$", each.name)]
            lines = "\n".join(each.read().decode() for each in files).splitlines()
            cells = [line.replace(",", " ").split() for line in lines]
            # Segmentation's files start with lines of text.
            return [row for row in cells if len(row) > 2 and re.fullmatch(r"[-\d.]+", row[1])]

        train, test = rows(train_files), rows(test_file) if test_file else []
    table = np.array(train + test)
    x = np.delete(table, label, axis=1).astype(float)
    train_rows = 16_000 if name == "Letter" else len(train) if test else None
    # Glass starts with a row number, which gives the label away.
    return Table(x[:, 1:] if name == "Glass" else x, table[:, label], train_rows)
