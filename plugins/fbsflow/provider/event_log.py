"""Keeps CPR numbers out of Airflow's own event log.

Airflow stores a request's body there before it checks it, so a param that a DAG refuses would be kept. A
middleware refuses such a request first. A number in any other request about our DAGs is masked.
"""

import json
import re
from collections.abc import Callable
from typing import Any

from fbsflow import resources
from fbsflow.errors import mask
from fbsflow.provider import _internals
from fbsflow.provider.params import NOT_A_CPR_NUMBER

_STARTS_RUNS = re.compile(r"/api/v2/(?:dags/(?P<dag>[^/]+)/dagRuns|backfills(?:/dry_run)?)/?$")
_LARGEST_BODY = 1024**2
_REFUSAL = "A param looks like a CPR number, and Airflow would keep it. Use the loaner's number or reference."


class RefuseCprNumbers:
    """Middleware for Airflow's API that refuses to start one of our DAGs with a CPR number as a param."""

    def __init__(self, app: Callable[..., Any]) -> None:
        self._app = app

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        found = scope.get("method") == "POST" and _STARTS_RUNS.search(scope["path"])
        if not found:
            await self._app(scope, receive, send)
            return
        messages: list[Any] = []
        body = bytearray()
        while len(body) <= _LARGEST_BODY and (not messages or messages[-1].get("more_body")):
            messages.append(await receive())
            body += messages[-1].get("body", b"")
        if _has_cpr_number(found["dag"], bytes(body)):
            from fastapi.responses import JSONResponse

            await JSONResponse({"detail": _REFUSAL}, 400)(scope, receive, send)
            return

        async def replay() -> Any:
            return messages.pop(0) if messages else await receive()

        await self._app(scope, replay, send)


def mask_from_now_on() -> None:
    """Mask CPR numbers in the events that this process logs about our DAGs."""
    _internals.before_logging_an_event(_mask)


def _has_cpr_number(dag_id: str | None, body: bytes) -> bool:
    """Say whether a request to start one of our DAGs has a CPR number among its params."""
    try:
        request = json.loads(body)
        params = request.get("conf" if dag_id else "dag_run_conf") or {}
        return _is_ours(dag_id or request["dag_id"]) and any(_is_cpr_number(*each) for each in params.items())
    except (ValueError, AttributeError, KeyError, TypeError, RecursionError):
        return False  # Airflow refuses it, with a better message.


def _is_cpr_number(name: str, value: object) -> bool:
    """Say whether a param holds a CPR number. Outside `loaner`, digits in a longer text may be a date."""
    text = str(value).strip()
    return bool(name == "loaner" or re.fullmatch(r"\d{6}[- ]?\d{4}", text)) and not all(
        re.match(NOT_A_CPR_NUMBER, line) for line in text.splitlines()
    )


def _is_ours(dag_id: str | None) -> bool:
    return dag_id in {file.stem for file in resources.DAGS.glob("*.py")}


def _mask(mapper: object, connection: object, row: Any) -> None:
    if row.extra and _is_ours(row.dag_id):
        row.extra = mask(row.extra)
