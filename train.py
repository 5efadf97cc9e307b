"""The same as `harjax train`: python train.py CONFIG [KEY=VALUE ...] --out RUN"""

import sys

from harjax.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
