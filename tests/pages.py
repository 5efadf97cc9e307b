"""Where things lie, and the examples in the docs."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(name):
    """The arguments of each harjax command in a page's first script."""
    lines = blocks(ROOT / "docs" / name, "sh")[0].splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines]
