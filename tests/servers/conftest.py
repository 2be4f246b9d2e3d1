import tempfile
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def open_folder():
    """A folder that other users can enter, for servers that give up root. `tmp_path` is private."""
    with tempfile.TemporaryDirectory(prefix="fbsflow-server-") as name:
        Path(name).chmod(0o755)
        yield Path(name)
