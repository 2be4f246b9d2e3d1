"""REST calls to Serviceplatformen, behind a token login."""

import threading
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Self
from urllib.parse import urlencode

from fbsflow.serviceplatform import faults
from fbsflow.serviceplatform._https import Https
from fbsflow.serviceplatform._tokens import Login
from fbsflow.serviceplatform.endpoint import Endpoint


@dataclass(frozen=True)
class RestService:
    name: str
    entity_id: str
    """The name by which a token for the service is asked for. It looks like a URL, but is never called."""
    path: str


@dataclass(frozen=True)
class Answer:
    status: int
    body: bytes = field(repr=False)


class RestSession:
    """Calls REST services, and logs in when it must. It is safe to share between threads."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._https = Https(endpoint)
        self._logins: dict[tuple[str, str], Login] = {}
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._https.close()

    def log_in(self, service: RestService, cvr: str) -> None:
        """Get the tokens without calling the service, to check the set-up."""
        self._login(service, cvr).authorization()

    def call(
        self,
        service: RestService,
        cvr: str,
        method: str,
        path: str = "",
        *,
        query: Mapping[str, str] | None = None,
        body: bytes | None = None,
        media_type: str = "application/xml",
        transaction: uuid.UUID | None = None,
    ) -> Answer:
        """Call `path` below the service's own, for the municipality with this CVR number.

        No answer, or HTTP 429, 502, 503 or 504, raises a PassingError. A failed login, 403, or a 401 that
        new tokens do not cure, raises a SetupError. Any other status is returned, for the caller to read.
        """
        login = self._login(service, cvr)
        url = self.endpoint.url.rstrip("/") + self.endpoint.paths.get(service.name, service.path) + path
        if query:
            url += f"?{urlencode(query)}"
        headers = {"x-TransaktionsId": str(transaction or uuid.uuid4())}
        if body is not None:
            headers |= {"Content-Type": media_type, "Accept": media_type}
        for _ in range(2):
            headers["Authorization"] = login.authorization(rejected=headers.get("Authorization"))
            headers["x-TransaktionsTid"] = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
            status, content = self._https.request(service.name, method, url, body, headers)
            if status != 401:
                break
        faults.check_status(status, content, service.name)
        return Answer(status, content)

    def _login(self, service: RestService, cvr: str) -> Login:
        with self._lock:
            if (service.entity_id, cvr) not in self._logins:
                self._logins[service.entity_id, cvr] = Login(
                    self._https, self.endpoint, service.entity_id, cvr
                )
            return self._logins[service.entity_id, cvr]
