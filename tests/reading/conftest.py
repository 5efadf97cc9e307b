import json

import pytest

import harjax
from tests.reading.exports import put


@pytest.fixture
def read(tmp_path):
    """Reads the content of a file, or a dictionary of them as a folder."""
    return lambda files, name="in.csv", **settings: harjax.read(
        put(tmp_path, files, name), **settings
    )


@pytest.fixture
def inspect(cli):
    return lambda *words: json.loads(cli("inspect", *words, "--json").out)
