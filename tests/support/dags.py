"""Loads the DAG files as Airflow does, and looks at the tasks of a run."""

from functools import cache
from urllib.parse import quote

from fbsflow import resources
from tests.support import ROOT, eventually

DAG_IDS = sorted(file.stem for file in resources.DAGS.glob("*.py"))
RELEASED = ROOT / "tests" / "dags" / "released"
"""The DAG files of version 0.1.0, unchanged."""


@cache
def dag_bag(folder=resources.DAGS):
    from airflow.dag_processing.dagbag import DagBag

    return DagBag(folder)


class Tasks:
    """The tasks of one run on a real stack, as the UI shows them."""

    def __init__(self, stack, dag_id, run_id):
        self._api, self._dag_id, self._run_id = stack.airflow, dag_id, run_id
        self._path = f"/dags/{dag_id}/dagRuns/{quote(run_id)}/taskInstances"

    def of(self, agency=None):
        """Return an agency's mapped tasks, or else the unmapped ones, by the last part of their ids."""
        found = self._api.request("GET", f"{self._path}?limit=100")["task_instances"]
        places = {
            each["map_index"] for each in found if agency in str(each["rendered_map_index"]).split(", ")
        }
        return {
            each["task_id"].rpartition(".")[2]: each
            for each in found
            if each["map_index"] in (places or {-1})
        }

    def states(self, agency=None):
        return {name: task["state"] for name, task in self.of(agency).items()}

    def wait_for(self, state, name, agency=None):
        eventually(lambda: self.states(agency).get(name) == state, 180, every=0.4)

    def clear(self, name, agency=None, *, downstream=True):
        task = self.of(agency)[name]
        chosen = {"dag_run_id": self._run_id, "task_ids": [[task["task_id"], task["map_index"]]]}
        how = {"dry_run": False, "only_failed": False, "include_downstream": downstream}
        self._api.request("POST", f"/dags/{self._dag_id}/clearTaskInstances", chosen | how)

    def links(self, name, agency=None):
        task = self.of(agency)[name]
        path = f"{self._path}/{task['task_id']}/links?map_index={task['map_index']}"
        return self._api.request("GET", path)["extra_links"]

    def asset_events(self):
        """Return the name and the counts of each asset event that the run made."""
        path = f"/assets/events?source_dag_id={self._dag_id}&source_run_id={quote(self._run_id)}"
        return [(each["name"], each["extra"]) for each in self._api.request("GET", path)["asset_events"]]
