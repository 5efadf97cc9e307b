"""The same as `harjax eval`: python eval.py RUN [KEY=VALUE ...]"""

import sys

from harjax.cli import main

if __name__ == "__main__":
    sys.exit(main(["eval", *sys.argv[1:]]))
