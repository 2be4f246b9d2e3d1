import base64
import logging
import time
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
import requests

from fbsflow.errors import PassingError, SetupError
from fbsflow.sandbox.part import Part, RestRoute
from fbsflow.sandbox.platform import Sandbox
from fbsflow.serviceplatform.batch import side_by_side
from fbsflow.serviceplatform.rest import RestService, RestSession
from fbsflow.stack.enrolment import endpoint_of

CVR = "29189846"
ECHO = RestService("Echo", "urn:echo", "/service/Echo_1")


class Echo(Part):
    def routes(self):
        return [
            RestRoute("Echo", "urn:echo", method, "/service/Echo_1/say", self.say)
            for method in ("GET", "POST")
        ]

    def say(self, call):
        return (
            int(call.query.get("status", 200)),
            "text/plain",
            f"{call.agency} {call.query}".encode() + call.body,
        )


@pytest.fixture
def sandbox(tmp_path):
    sandbox = Sandbox(tmp_path)
    sandbox.parts = [Echo(sandbox)]
    sandbox.tokens.grant("DK-1", CVR, "urn:echo")
    with sandbox.serving():
        yield sandbox


@pytest.fixture
def rest(sandbox):
    with RestSession(endpoint_of(sandbox)) as session:
        yield session


def say(rest, cvr=CVR, **options):
    return rest.call(ECHO, cvr, "POST" if "body" in options else "GET", "/say", **options)


def test_tokens_are_reused_and_belong_to_one_municipality(sandbox, rest):
    sandbox.tokens.grant("DK-2", "12345678", "urn:echo")
    assert say(rest, query={"a": "æ &"}).body.decode() == "DK-1 {'a': 'æ &'}"
    assert say(rest, body=b"<a/>").body == b"DK-1 {}<a/>"
    assert sandbox.tokens.issued() == {"saml": 1, "access": 1}
    assert say(rest, "12345678").body == b"DK-2 {}"
    assert say(rest, query={"status": "500"}).status == 500


@pytest.mark.slow
@pytest.mark.parametrize(("short", "issued"), [({"access": 4}, 1), ({"access": 4, "saml": 4}, 2)])
def test_a_token_is_renewed_before_it_runs_out(sandbox, rest, short, issued):
    sandbox.tokens.set_lifetimes(**short)
    say(rest)
    time.sleep(3.1)
    say(rest)
    assert sandbox.tokens.issued() == {"saml": issued, "access": 2}


def test_many_threads_share_one_login_and_one_renewal_after_a_401_in_mid_batch(sandbox, rest):
    sandbox.troubles.latency = 0.01
    statuses = []
    for _, answer in side_by_side(lambda _: say(rest), range(80), 16):
        statuses.append(answer.status)
        if len(statuses) == 30:
            assert sandbox.tokens.issued() == {"saml": 1, "access": 1}
            sandbox.troubles.plan("Echo", "revoke")
    assert (statuses, len(sandbox.calls("Echo"))) == ([200] * 80, 80)
    assert sandbox.tokens.issued() == {"saml": 2, "access": 2}


def test_a_second_401_is_a_wrong_set_up(sandbox, rest):
    sandbox.troubles.plan("Echo", "revoke", times=5)
    with pytest.raises(SetupError, match="HTTP 401"):
        say(rest)
    assert sandbox.tokens.issued() == {"saml": 2, "access": 2}


def test_a_missing_agreement_or_token_service_is_a_wrong_set_up(sandbox, rest):
    with pytest.raises(SetupError, match="CVR number 11111111 has approved an agreement on urn:echo"):
        say(rest, "11111111")
    with RestSession(replace(rest.endpoint, token_url="")) as other, pytest.raises(SetupError, match="URL"):
        say(other)


@pytest.mark.parametrize("service", ["TokenService", "AccessTokenService"])
@pytest.mark.parametrize("trouble", ["unavailable", "page"])
def test_a_failing_token_service_is_temporary(sandbox, rest, service, trouble):
    sandbox.troubles.plan(service, trouble)
    with pytest.raises(PassingError, match=service):
        say(rest)
    assert say(rest).status == 200


def test_neither_a_token_nor_the_query_reaches_a_log_or_an_error(sandbox, rest, caplog):
    caplog.set_level(logging.DEBUG)
    say(rest, query={"cprNumber": "0101011234"})
    sandbox.troubles.plan("Echo", "drop")
    with pytest.raises(PassingError) as failed:
        say(rest, query={"cprNumber": "0101011234"})
    token = rest._login(ECHO, CVR).authorization().split()[1]
    assert not [secret for secret in (token, "0101011234") if secret in caplog.text + str(failed.value)]


@pytest.fixture
def public_client(sandbox, monkeypatch):
    """The public client's login. It has fixed URLs, so its only way out is replaced by one to the sandbox."""
    authentication = pytest.importorskip(
        "python_serviceplatformen.authentication", reason="needs Python < 3.13"
    )
    with requests.Session() as session:
        session.trust_env = False
        send = partial(session.request, verify=str(sandbox.keys.ca), allow_redirects=False)

        def post(url, **options):
            return send("POST", sandbox.url + urlsplit(url).path, **options)

        monkeypatch.setattr(authentication, "requests", SimpleNamespace(post=post))
        access = authentication.KombitAccess(CVR, str(sandbox.keys.client), test=True)
        access.environment = sandbox.url
        access.send = partial(send, cert=access.cert_path, timeout=10)
        yield access


def test_the_public_client_gets_its_tokens_from_the_sandbox(sandbox, public_client):
    headers = {
        "Authorization": public_client.get_access_token("urn:echo"),
        "x-TransaktionsId": "6f1c2a9e-0b7d-4c53-9a41-2d8e5f7b3c10",
        "x-TransaktionsTid": "2026-01-02T03:04:05Z",
    }
    call = partial(public_client.send, "GET", f"{sandbox.url}/service/Echo_1/say")
    assert call(headers=headers).text == "DK-1 {}"
    assert call(headers=headers | {"x-TransaktionsTid": ""}).status_code == 400
    sandbox.tokens.grant("DK-1", CVR, "urn:other")
    assert (
        call(headers=headers | {"Authorization": public_client.get_access_token("urn:other")}).status_code
        == 401
    )
    with pytest.raises(ValueError, match="no agreement"):
        public_client.get_access_token("urn:unknown")


def test_the_sandbox_refuses_a_changed_assertion_and_another_certificate(sandbox, public_client):
    changed = base64.b64encode(base64.b64decode(public_client.get_saml_token("urn:echo")) + b"\n")
    exchange = f"{sandbox.url}/service/AccessTokenService_1/token"
    assert public_client.send("POST", exchange, data={"saml-token": changed}).status_code == 401
    public_client.cert_path = str(sandbox.keys.stranger)
    with pytest.raises(ValueError, match="403"):
        public_client.get_saml_token("urn:other")
