"""A small client of Airflow's REST API, for the local stack and the tests."""

from typing import Any
from urllib.parse import quote

import urllib3

from fbsflow.errors import PassingError, SetupError


class AirflowApi:
    def __init__(self, url: str, user: str, password: str) -> None:
        self.url = url
        self._login = {"username": user, "password": password}
        self._token = ""
        retries = urllib3.Retry(connect=0, read=2, allowed_methods=["GET", "PATCH"])
        self._pool = urllib3.PoolManager(timeout=60, retries=retries)

    def request(self, method: str, path: str, body: Any = None) -> Any:
        """Call `path` below /api/v2, logging in first if needed, and return the JSON answer."""
        if not self._token:
            self._token = self._send("POST", "/auth/token", self._login)["access_token"]
        return self._send(method, f"/api/v2{path}", body)

    def dags(self) -> dict[str, Any]:
        """Return Airflow's DAGs by id."""
        return {dag["dag_id"]: dag for dag in self.request("GET", "/dags?limit=100")["dags"]}

    def import_errors(self) -> list[Any]:
        return list(self.request("GET", "/importErrors")["import_errors"])

    def set_paused(self, dag_id: str, paused: bool) -> None:
        self.request("PATCH", f"/dags/{dag_id}?update_mask=is_paused", {"is_paused": paused})

    def runs(self, dag_id: str) -> list[Any]:
        """Return a DAG's latest 100 runs, the newest first."""
        return list(self.request("GET", f"/dags/{dag_id}/dagRuns?order_by=-id&limit=100")["dag_runs"])

    def active_runs(self) -> list[Any]:
        """Return the queued and running runs of all DAGs."""
        return list(self.request("GET", "/dags/~/dagRuns?state=queued&state=running&limit=100")["dag_runs"])

    def trigger(self, dag_id: str, params: dict[str, Any] | None = None) -> str:
        """Start a run of a DAG, and return the run's id."""
        run = self.request("POST", f"/dags/{dag_id}/dagRuns", {"logical_date": None, "conf": params or {}})
        return str(run["dag_run_id"])

    def state(self, dag_id: str, run_id: str) -> str:
        return str(self.request("GET", f"/dags/{dag_id}/dagRuns/{quote(run_id)}")["state"])

    def create(self, resource: str, entities: list[dict[str, Any]], *, overwrite: bool) -> None:
        """Add pools or connections."""
        action = {"action": "create", "action_on_existence": "overwrite" if overwrite else "skip"}
        answer = self.request("PATCH", f"/{resource}", {"actions": [{**action, "entities": entities}]})
        if answer["create"]["errors"]:
            raise SetupError(f"Airflow did not take our {resource}: {answer['create']['errors']}")

    def _send(self, method: str, path: str, body: Any) -> Any:
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        try:
            answer = self._pool.request(method, self.url + path, json=body, headers=headers)
        except urllib3.exceptions.HTTPError as error:
            raise PassingError(f"Airflow does not answer at {self.url} ({type(error).__name__}).") from None
        if answer.status >= 400:
            kind = PassingError if answer.status >= 500 else SetupError
            raise kind(f"Airflow answered {answer.status} to {method} {path}: {answer.data[:300].decode()}")
        return answer.json() if answer.data else None
