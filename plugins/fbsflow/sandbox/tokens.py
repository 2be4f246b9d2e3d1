"""The sandbox's token service. Its SAML tokens are not signed: it knows them by their bytes."""

import base64
import hashlib
import json
import time
import uuid
from collections import Counter
from datetime import UTC, datetime
from typing import Any
from urllib.parse import parse_qs

from lxml import etree
from lxml.builder import ElementMaker

from fbsflow import clock
from fbsflow.sandbox.state import State

SAML_SERVICE = "TokenService"
ACCESS_SERVICE = "AccessTokenService"
PATHS = {
    "/runtime/api/rest/wstrust/v1/issue": SAML_SERVICE,
    "/service/AccessTokenService_1/token": ACCESS_SERVICE,
}

_NAMESPACE = "urn:oasis:names:tc:SAML:2.0:assertion"
_SAML = ElementMaker(namespace=_NAMESPACE, nsmap={"saml": _NAMESPACE})
_TYPES = {
    "TokenType": "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1#SAMLV2.0",
    "RequestType": "http://docs.oasis-open.org/ws-sx/ws-trust/200512/Issue",
    "KeyType": "http://docs.oasis-open.org/ws-sx/ws-trust/200512/PublicKey",
}


class DeniedError(Exception):
    """Its arguments are the HTTP status and the reason."""


class Tokens:
    """Issues and checks tokens. The server has already checked the caller's certificate."""

    def __init__(self, state: State) -> None:
        self._state = state
        state.define("""
            CREATE TABLE IF NOT EXISTS token_agreements (agency, cvr, entity, PRIMARY KEY (agency, entity));
            CREATE TABLE IF NOT EXISTS tokens (digest TEXT PRIMARY KEY, kind, cvr, entity, expires REAL);
        """)

    def grant(self, agency: str, cvr: str, entity_id: str) -> None:
        """Make the agreement that lets us get tokens for a service, for the agency's municipality."""
        self._state.run("INSERT OR REPLACE INTO token_agreements VALUES (?, ?, ?)", agency, cvr, entity_id)

    def end(self, agency: str, entity_id: str) -> None:
        """End an agreement."""
        self._state.run("DELETE FROM token_agreements WHERE agency = ? AND entity = ?", agency, entity_id)

    def set_lifetimes(self, *, saml: float = 8 * 3600, access: float = 3600) -> None:
        """Set how many seconds new tokens last."""
        self._state.remember("token_lifetimes", {"saml": saml, "access": access})

    def revoke(self) -> None:
        """Make all tokens run out now."""
        self._state.run("UPDATE tokens SET expires = 0")

    def issued(self) -> Counter[str]:
        """Count the tokens issued so far, as `saml` and `access`."""
        return Counter(row["kind"] for row in self._state.run("SELECT kind FROM tokens"))

    def answer(self, service: str, media_type: str, body: bytes, certificate: bytes) -> dict[str, Any]:
        """Answer a request to one of the two services in `PATHS`."""
        wanted = "application/json" if service == SAML_SERVICE else "application/x-www-form-urlencoded"
        if media_type != wanted:
            raise DeniedError(415, f"The request must be {wanted}")
        return self._issue(body, certificate) if service == SAML_SERVICE else self._exchange(body)

    def caller(self, authorization: str, entity_id: str) -> tuple[str, str]:
        """Return the agency and the CVR number that an Authorization header stands for."""
        scheme, _, token = authorization.partition(" ")
        cvr, entity = self._valid("access", token)
        if scheme != "Holder-of-key" or entity != entity_id:
            raise DeniedError(401, "The token is not for this service")
        return self._agency(cvr, entity), cvr

    def _issue(self, body: bytes, certificate: bytes) -> dict[str, Any]:
        try:
            request = json.loads(body)
            cvr, entity = (
                request["AnvenderKontekst"]["Cvr"],
                request["AppliesTo"]["EndpointReference"]["Address"],
            )
            key = base64.b64decode(request["UseKey"], validate=True)
            fits = all(request[name] == value for name, value in _TYPES.items())
        except (KeyError, TypeError, ValueError):
            fits = False
        if not fits or not isinstance(cvr, str) or not isinstance(entity, str):
            raise DeniedError(400, "The request is not a request for a SAML token")
        if key != certificate:
            raise DeniedError(400, "UseKey is not the certificate of this connection")
        self._agency(cvr, entity)
        now = time.time()
        end = now + self._lifetime("saml")
        assertion = _SAML.Assertion(
            _SAML.Issuer("urn:fbsflow:sandbox"),
            _SAML.Subject(_SAML.SubjectConfirmation(Method="urn:oasis:names:tc:SAML:2.0:cm:holder-of-key")),
            _SAML.Conditions(
                _SAML.AudienceRestriction(_SAML.Audience(entity)),
                NotBefore=_stamp(now),
                NotOnOrAfter=_stamp(end),
            ),
            _SAML.AttributeStatement(
                _SAML.Attribute(_SAML.AttributeValue(cvr), Name="dk:gov:saml:attribute:CvrNumberIdentifier")
            ),
            ID=f"_{uuid.uuid4()}",
            IssueInstant=_stamp(now),
            Version="2.0",
        )
        token = base64.b64encode(etree.tostring(assertion)).decode()
        self._keep("saml", token, cvr, entity, end)
        return {
            "RequestedSecurityToken": {"Assertion": token},
            "Lifetime": f"{datetime.fromtimestamp(end, clock.ZONE):%m/%d/%Y %H:%M:%S}",
        }

    def _exchange(self, body: bytes) -> dict[str, Any]:
        cvr, entity = self._valid("saml", parse_qs(body.decode("latin-1")).get("saml-token", [""])[0])
        token, seconds = str(uuid.uuid4()), self._lifetime("access")
        self._keep("access", token, cvr, entity, time.time() + seconds)
        return {"access_token": token, "token_type": "Holder-of-key", "expires_in": seconds}

    def _lifetime(self, kind: str) -> float:
        seconds: float = self._state.recall("token_lifetimes", {"saml": 8 * 3600, "access": 3600})[kind]
        return seconds

    def _keep(self, kind: str, token: str, cvr: str, entity: str, expires: float) -> None:
        self._state.run(
            "INSERT INTO tokens VALUES (?, ?, ?, ?, ?)", _digest(token), kind, cvr, entity, expires
        )

    def _valid(self, kind: str, token: str) -> tuple[str, str]:
        query = "SELECT cvr, entity FROM tokens WHERE digest = ? AND kind = ? AND expires > ?"
        for row in self._state.run(query, _digest(token), kind, time.time()):
            return row["cvr"], row["entity"]
        raise DeniedError(401, "The token is unknown or has run out")

    def _agency(self, cvr: str, entity: str) -> str:
        query = "SELECT agency FROM token_agreements WHERE cvr = ? AND entity = ? ORDER BY agency"
        for row in self._state.run(query, cvr, entity):
            return str(row["agency"])
        raise DeniedError(403, "The municipality has no agreement on this service")


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def _stamp(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
