import subprocess
import sys

import pytest


@pytest.mark.slow
def test_a_task_finds_the_plugin_without_importing_the_console():
    script = """
import sys
from airflow.sdk import plugins_manager
before = set(sys.modules)
import fbsflow.provider.plugin
print(*sorted(set(sys.modules) - before))
print(*(plugin.name for plugin in plugins_manager._get_plugins()[0]))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120, check=True
    )
    imported, plugins = done.stdout.splitlines()[-2:]
    assert all(
        name in ("fbsflow", "fbsflow.provider", "fbsflow.provider.plugin") for name in imported.split()
    )
    assert "fbsflow" in plugins.split()
