import pytest

from fbsflow.errors import SetupError
from fbsflow.stack import processes


@pytest.fixture
def restart_five_times(tmp_path):
    said = []
    running = processes.Processes(tmp_path, said.append)
    running.start(processes.Component("scheduler", ["/bin/sh", "-c", "echo no database; exit 1"], {}))
    yield lambda: running.wait_until(lambda: len(said) == 5, "five restarts", timeout=30)
    running.stop()


@pytest.mark.slow
def test_a_component_that_keeps_failing_as_it_starts_ends_the_stack(restart_five_times):
    with pytest.raises(SetupError, match="The scheduler failed: no database"):
        restart_five_times()


@pytest.mark.slow
def test_a_component_that_had_started_is_restarted_however_often_it_fails(restart_five_times, monkeypatch):
    monkeypatch.setattr(processes, "_STARTED_SECONDS", 0)
    restart_five_times()


@pytest.mark.slow
def test_a_component_that_has_worked_outlasts_a_restart_of_the_database(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "_STARTED_SECONDS", 1)
    said = []
    running = processes.Processes(tmp_path, said.append)
    works_once = ["/bin/sh", "-c", 'test -e "$0" || /bin/sleep 1; : > "$0"; exit 1', str(tmp_path / "ran")]
    running.start(processes.Component("scheduler", works_once, {}))
    try:
        running.wait_until(lambda: len(said) == 6, "six restarts", timeout=30)
    finally:
        running.stop()
    assert all("is started again" in each for each in said)
