"""Token login: gets a SAML token for one service and one municipality, and exchanges it for an access token.

Tokens stay in this process's memory.
"""

import base64
import json
import threading
import time
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from urllib.parse import urlencode

from cryptography.hazmat.primitives.serialization import Encoding

from fbsflow import safexml, words
from fbsflow.errors import FbsflowError, InputError, SetupError
from fbsflow.serviceplatform import faults, tls
from fbsflow.serviceplatform._https import Https
from fbsflow.serviceplatform.endpoint import Endpoint

_TOKEN_SERVICE = "TokenService", "/runtime/api/rest/wstrust/v1/issue"
_ACCESS_TOKEN_SERVICE = "AccessTokenService", "/service/AccessTokenService_1/token"
_TRUST = "http://docs.oasis-open.org/ws-sx/ws-trust/200512"
_MARGIN_SECONDS = 300


@dataclass(frozen=True)
class _Token:
    value: str = field(repr=False)
    renew_at: float

    @classmethod
    def lasting(cls, value: str, seconds: float, asked_at: float) -> "_Token":
        return cls(value, asked_at + seconds - min(_MARGIN_SECONDS, seconds / 4))

    def is_fresh(self) -> bool:
        return time.time() < self.renew_at


class Login:
    """Keeps the two tokens of one service and one municipality. Threads that ask at once share one login."""

    def __init__(self, https: Https, endpoint: Endpoint, entity_id: str, cvr: str) -> None:
        self._https, self._endpoint, self._entity_id, self._cvr = https, endpoint, entity_id, cvr
        self._lock = threading.Lock()
        self._saml: _Token | None = None
        self._access: _Token | None = None
        self._failure: FbsflowError | None = None

    def authorization(self, rejected: str | None = None) -> str:
        """Return the Authorization header. To renew both tokens, pass the one that got a 401."""
        earlier_failure = self._failure
        with self._lock:
            if self._access and self._access.value == rejected:
                self._saml = self._access = None
            if self._access and self._access.is_fresh():
                return self._access.value
            # The login that this thread waited for has failed. Trying in turn would multiply the timeout.
            if self._failure and self._failure is not earlier_failure:
                raise type(self._failure)(*self._failure.args)
            try:
                self._access = self._log_in()
            except FbsflowError as error:
                self._failure = error
                raise
            return self._access.value

    def _log_in(self) -> _Token:
        if self._saml and self._saml.is_fresh():
            try:
                return self._exchange(self._saml)
            except SetupError:
                # The platform has withdrawn it, so a new one may work.
                self._saml = None
        self._saml = self._ask_for_saml()
        return self._exchange(self._saml)

    def _ask_for_saml(self) -> _Token:
        if not self._endpoint.token_url:
            raise SetupError(
                words.text("This service needs a token. Enter the token service's URL in the connection.")
            )
        certificate = tls.identity(self._endpoint.credentials)[1][0].public_bytes(Encoding.DER)
        request = {
            "TokenType": "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLV2.0",
            "RequestType": f"{_TRUST}/Issue",
            "KeyType": f"{_TRUST}/PublicKey",
            "AnvenderKontekst": {"Cvr": self._cvr},
            "UseKey": base64.b64encode(certificate).decode(),
            "AppliesTo": {"EndpointReference": {"Address": self._entity_id}},
            "OnBehalfOf": None,
        }
        asked_at = time.time()
        answer = self._post(
            self._endpoint.token_url, *_TOKEN_SERVICE, "application/json", json.dumps(request)
        )
        try:
            assertion = answer["RequestedSecurityToken"]["Assertion"]
            [conditions] = safexml.parse(base64.b64decode(assertion)).findall("{*}Conditions")
            # Both ends are by the issuer's clock, so the lifetime is right even if our clock is not.
            start, end = (
                datetime.fromisoformat(conditions.get(at, "")) for at in ("NotBefore", "NotOnOrAfter")
            )
            return _Token.lasting(assertion, (end - start).total_seconds(), asked_at)
        except (KeyError, TypeError, ValueError, InputError):
            raise faults.misfit(_TOKEN_SERVICE[0]) from None

    def _exchange(self, saml: _Token) -> _Token:
        asked_at, form = time.time(), urlencode({"saml-token": saml.value})
        answer = self._post(
            self._endpoint.url, *_ACCESS_TOKEN_SERVICE, "application/x-www-form-urlencoded", form
        )
        try:
            header = f"{answer['token_type']} {answer['access_token']}"
            if not (header.isascii() and header.isprintable()):
                raise ValueError
            return _Token.lasting(header, float(answer["expires_in"]), asked_at)
        except (KeyError, TypeError, ValueError):
            raise faults.misfit(_ACCESS_TOKEN_SERVICE[0]) from None

    def _post(self, host: str, service: str, path: str, media_type: str, body: str) -> Any:
        """Post to a token service and return its parsed JSON. Raise SetupError if it refuses us."""
        url = host.rstrip("/").removesuffix(path) + self._endpoint.paths.get(service, path)
        status, answer = self._https.request(
            service, "POST", url, body.encode(), {"Content-Type": media_type}
        )
        faults.check_status(status, answer, service, denied=())
        # The answer is never quoted, as it may repeat a token.
        if 400 <= status < 500 and status != 408:
            raise SetupError(
                words.text(
                    "{service} gave us no token (HTTP {status}). Check the connection's URLs and "
                    "certificate, and that the municipality with CVR number {cvr} has approved "
                    "an agreement on {entity}.",
                    service=service,
                    status=str(status),
                    cvr=self._cvr,
                    entity=self._entity_id,
                )
            )
        if status != 200:
            raise faults.down(service, f"HTTP {status}")
        try:
            return json.loads(answer)
        except ValueError:
            raise faults.misfit(service) from None
