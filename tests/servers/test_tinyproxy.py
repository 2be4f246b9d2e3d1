"""SOAP calls and token login through a real HTTP proxy."""

from contextlib import ExitStack
from dataclasses import replace

import pytest

from fbsflow import _free_ports
from fbsflow.errors import PassingError, SetupError
from fbsflow.provider import checks
from fbsflow.serviceplatform.rest import RestService, RestSession
from fbsflow.stack import wiring
from fbsflow.stack.enrolment import endpoint_of
from tests.servers import program, serving
from tests.support.doctor import troubles, variables


@pytest.fixture
def tinyproxy(tmp_path):
    """Starts a proxy that wants a login, and allows CONNECT to one port."""
    with ExitStack() as stack:

        def start(allowed):
            def configure(port):
                file = tmp_path / f"tinyproxy-{port}.conf"
                file.write_text(
                    f"Port {port}\nListen 127.0.0.1\nAllow 127.0.0.1\nConnectPort {allowed}\n"
                    "BasicAuth fbsflow hemmelig\nLogLevel Connect\nTimeout 30\n"
                )
                return [program("tinyproxy"), "-d", "-c", file]

            server = stack.enter_context(serving(tmp_path, configure))
            server.url = f"http://fbsflow:hemmelig@127.0.0.1:{server.port}"
            return server

        yield start


@pytest.fixture
def doctor(sandbox, monkeypatch):
    def through(proxy):
        connections = wiring.connections(sandbox)
        connections["serviceplatformen"]["extra"]["proxy"] = proxy
        for name, value in variables(connections).items():
            monkeypatch.setenv(name, value)
        return troubles(checks.soap())

    return through


def test_soap_and_token_login_go_through_the_proxy_with_our_certificate(sandbox, tinyproxy, doctor):
    proxy = tinyproxy(sandbox.ports.soap)
    assert doctor(proxy.url) == []
    sandbox.tokens.grant("DK-1", "29189846", "urn:any")
    with RestSession(replace(endpoint_of(sandbox), proxy=proxy.url)) as rest:
        rest.log_in(RestService("Any", "urn:any", "/"), "29189846")
    assert sandbox.tokens.issued() == {"saml": 1, "access": 1}
    assert proxy.log.count(f"CONNECT 127.0.0.1:{sandbox.ports.soap}") == 2


def test_each_fault_of_the_proxy_is_named_without_its_password(sandbox, tinyproxy, doctor):
    closed = _free_ports.pick()
    proxy = tinyproxy(closed)
    for given, advice in (
        (proxy.url, "allow CONNECT"),
        (proxy.url.replace("hemmelig", "hemmelig2"), "user and password"),
        (f"127.0.0.1:{proxy.port}", "user and password"),
        (f"fbsflow:hemmelig@127.0.0.1:{closed}", "No answer from the connection's proxy"),
        (proxy.url.replace("http", "socks5"), "must be http://host:port"),
    ):
        [found] = doctor(given)
        assert advice in found and "hemmelig" not in found


@pytest.mark.parametrize(("allowed", "error"), [(True, PassingError), (False, SetupError)])
def test_a_platform_that_the_proxy_cannot_reach_is_temporary(sandbox, tinyproxy, allowed, error):
    closed = _free_ports.pick()
    proxy = tinyproxy(closed if allowed else sandbox.ports.soap)
    endpoint = replace(endpoint_of(sandbox), token_url=f"https://127.0.0.1:{closed}", proxy=proxy.url)
    with RestSession(endpoint) as rest, pytest.raises(error, match="The proxy"):
        rest.log_in(RestService("Any", "urn:any", "/"), "29189846")
