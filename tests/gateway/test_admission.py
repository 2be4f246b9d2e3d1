import base64
import http.client
import logging
import ssl
from contextlib import closing
from datetime import UTC, datetime
from ipaddress import ip_network
from urllib.parse import quote, urlsplit

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from fbsflow.errors import SetupError
from fbsflow.gateway import checks
from fbsflow.gateway.settings import GatewaySettings
from fbsflow.serviceplatform.tls import Credentials
from tests.support import eventually
from tests.support.doctor import troubles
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


def test_a_failed_handshake_is_logged_with_the_callers_address_and_what_to_check(serve, keys, caplog):
    caplog.set_level(logging.INFO, "fbsflow")
    url = serve(identity=Credentials(str(keys.gateway)))
    distrusting = http.client.HTTPSConnection(urlsplit(url).netloc, context=ssl.create_default_context())
    for attempt, advice in (
        (lambda: call(url, keys, identity=None), "sent no client certificate"),
        (lambda: call(url, keys, identity="stranger"), "FBSFLOW_GATEWAY_PINNED has its current one"),
        (lambda: call(url.replace("https", "http"), keys), "must begin with https"),
        (distrusting.connect, "caller does not accept our certificate"),
    ):
        with pytest.raises(OSError):
            attempt()
        [line] = eventually(lambda: [each for each in caplog.messages if "handshake" in each])
        assert line.startswith("127.0.0.1 The TLS handshake failed") and advice in line
        caplog.clear()
    assert call(url, keys, NOTE)[0] == 200


def test_the_doctor_finds_a_pinned_certificate_that_the_handshake_would_refuse(keys, monkeypatch, tmp_path):
    root = trustme.CA()
    root.cert_pem.write_to_path(tmp_path / "other.crt")
    root.create_child_ca().cert_pem.write_to_path(tmp_path / "issuer.crt")
    given = {"CERTIFICATE": keys.gateway, "PINNED": keys.platform.with_suffix(".crt"), "CLIENT_CA": keys.ca}

    def found(**changes):
        for name, value in (given | changes).items():
            monkeypatch.setenv(f"FBSFLOW_GATEWAY_{name}", str(value))
        return troubles(checks.certificates())

    def limited_to(purpose):
        key = serialization.load_pem_private_key(root.private_key_pem.bytes(), None)
        name = x509.Name.from_rfc4514_string("CN=a")
        begins, ends = datetime(2020, 1, 1, tzinfo=UTC), datetime(2099, 1, 1, tzinfo=UTC)
        draft = x509.CertificateBuilder(name, name, key.public_key(), 1, begins, ends)
        made = draft.add_extension(x509.ExtendedKeyUsage([purpose]), False).sign(key, hashes.SHA256())
        file = tmp_path / "limited.pem"
        file.write_bytes(root.private_key_pem.bytes() + made.public_bytes(serialization.Encoding.PEM))
        return file

    assert found() == []
    assert "issuer is not in FBSFLOW_GATEWAY_CLIENT_CA" in found(CLIENT_CA=tmp_path / "other.crt")[0]
    assert "caller's own first" in found(PINNED=tmp_path / "issuer.crt")[0]
    assert "use by a client" in found(PINNED=limited_to(x509.OID_SERVER_AUTH))[0]
    assert "use by a server" in found(CERTIFICATE=limited_to(x509.OID_CLIENT_AUTH))[0]
