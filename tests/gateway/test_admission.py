import base64
import http.client
import ssl
from contextlib import closing
from datetime import UTC, datetime
from ipaddress import ip_network
from urllib.parse import quote, urlsplit

import pytest
import trustme

from fbsflow.errors import SetupError
from fbsflow.gateway.settings import GatewaySettings
from fbsflow.serviceplatform.tls import Credentials
from tests.support.gateway import call

NOTE = b'<note id="1"/>'
BEHIND_PROXY = {"identity": None, "proxies": (ip_network("127.0.0.0/8"),)}


def pem(key):
    return key.with_suffix(".crt").read_text()


def der64(key):
    return base64.b64encode(ssl.PEM_cert_to_DER_cert(pem(key))).decode()


def test_only_a_pinned_certificate_is_admitted(serve, keys, stored):
    url = serve()
    with pytest.raises(OSError):
        call(url, keys, NOTE, identity=None)
    assert call(url, keys, NOTE, identity="stranger") == (403, b"The client certificate is not pinned.\n")
    assert call(url, keys, NOTE, identity="stranger", headers={"Client-Cert": der64(keys.platform)})[0] == 403
    assert stored() == []
    assert call(url, keys, NOTE) == (200, b"<ok/>")
    assert stored() == ["1"]


def test_two_certificates_are_pinned_during_a_renewal_and_need_no_issuer(serve, keys):
    pinned = tuple(str(key.with_suffix(".crt")) for key in (keys.platform, keys.client))
    url = serve(pinned=pinned, identity=Credentials(str(keys.gateway)))
    assert [call(url, keys, NOTE, identity=name)[0] for name in ("platform", "client")] == [200, 200]
    with pytest.raises(OSError):
        call(url, keys, NOTE, identity="stranger")


def test_a_trusted_proxy_passes_the_certificate_on_in_any_usual_form(serve, keys):
    url = serve(**BEHIND_PROXY)
    for header in (der64(keys.platform), f":{der64(keys.platform)}:", quote(pem(keys.platform))):
        assert call(url, keys, NOTE, headers={"Client-Cert": header})[0] == 200
    for header in (der64(keys.stranger), "", "(null)", "æ"):
        assert call(url, keys, NOTE, headers={"Client-Cert": header})[0] == 403
    assert call(url, keys, NOTE)[0] == 403
    with closing(http.client.HTTPConnection(urlsplit(url).netloc)) as twice:
        twice.putrequest("GET", "/notes")
        twice.putheader("Client-Cert", der64(keys.platform))
        twice.putheader("Client-Cert", der64(keys.stranger))
        twice.endheaders()
        assert twice.getresponse().status == 403


def test_the_header_counts_for_nothing_from_another_address(serve, keys, stored):
    url = serve(identity=None, proxies=(ip_network("192.0.2.1"),))
    headers = {"Client-Cert": der64(keys.platform), "X-Forwarded-For": "192.0.2.1"}
    assert call(url, keys, NOTE, headers=headers)[0] == 403
    assert stored() == []


def test_an_expired_certificate_is_refused_behind_a_proxy_too(serve, keys, tmp_path):
    old = trustme.CA().issue_cert("old.example", not_after=datetime(2020, 1, 1, tzinfo=UTC))
    old.cert_chain_pems[0].write_to_path(tmp_path / "old.crt")
    url = serve(pinned=(str(tmp_path / "old.crt"),), **BEHIND_PROXY)
    status, body = call(url, keys, NOTE, headers={"Client-Cert": der64(tmp_path / "old.crt")})
    assert (status, b"expired" in body) == (403, True)


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({}, "FBSFLOW_GATEWAY_PINNED"),
        ({"PINNED": "a.crt"}, "FBSFLOW_GATEWAY_CERTIFICATE"),
        ({"PINNED": "a.crt", "PROXIES": "nginx"}, "FBSFLOW_GATEWAY_PROXIES is wrong"),
        ({"PINNED": "a.crt", "PROXIES": "::1", "PORT": "70000"}, "FBSFLOW_GATEWAY_PORT"),
    ],
)
def test_the_gateway_does_not_start_unguarded(monkeypatch, given, named):
    for name, value in given.items():
        monkeypatch.setenv(f"FBSFLOW_GATEWAY_{name}", value)
    with pytest.raises(SetupError, match=named):
        GatewaySettings.from_environment()
