import sys

from harjax.cli import main

sys.exit(main())
