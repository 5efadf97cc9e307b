"""Peak memory of `harjax train demo` by epochs and overlap: python benchmarks/memory.py (Linux)"""

import tempfile

from timing import measured, processor

SMALL = ["model.filters=[16,16,16]", "train.snapshots=2"]


def main() -> None:
    print(f"{processor()}\n\n| epochs | overlap | peak, MB |\n|---|---|---|")
    for epochs, overlap in ((3, 0.5), (60, 0.5), (3, 0.99)):
        with tempfile.TemporaryDirectory() as folder:
            settings = [*SMALL, f"train.epochs={epochs}", f"window.overlap={overlap}"]
            _, peak_mb = measured("train", "demo", *settings, "--out", f"{folder}/run")
        print(f"| {epochs} | {overlap} | {peak_mb:.0f} |", flush=True)


if __name__ == "__main__":
    main()
