"""Certificates as OpenSSL writes them, against nginx in front of the platform and of the gateway."""

import base64
import json
import subprocess
import warnings
from contextlib import ExitStack, contextmanager
from ipaddress import ip_network

import pytest
import trustme
from cryptography.hazmat.primitives.serialization import pkcs12

from fbsflow.gateway.server import Gateway
from fbsflow.provider.hooks import ServiceplatformenHook
from tests.servers import program, serving
from tests.support.gateway import call, settings_for

PASSWORD = "blåbær grød"
FAULT = "<Envelope xmlns='urn:soap'><Body><Fault><faultcode>Client</faultcode></Fault></Body></Envelope>"


def openssl(folder, command):
    arguments = [each.replace("PASSWORD", f"pass:{PASSWORD}") for each in command.split()]
    subprocess.run([program("openssl"), *arguments], cwd=folder, check=True, capture_output=True)


def as_ber(der):
    """Write DER with open-ended lengths and octet strings in pieces, as Java does for OCES3."""
    written = b""
    while der:
        tag, length, start = der[0], der[1], 2
        if length > 128:
            start += length - 128
            length = int.from_bytes(der[2:start])
        whole, content, der = der[: start + length], der[start : start + length], der[start + length :]
        if tag & 0x20:
            whole = bytes([tag, 0x80]) + as_ber(content) + b"\0\0"
        elif tag == 4 and length > 100:
            pieces = [content[at : at + 100] for at in range(0, length, 100)]
            whole = b"\x24\x80" + b"".join(bytes([4, len(each)]) + each for each in pieces) + b"\0\0"
        written += whole
    return written


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, root = tmp_path_factory.mktemp("certificates"), trustme.CA()
    intermediate = root.create_child_ca()
    ours = intermediate.issue_cert("fbsflow.example", key_type=trustme.KeyType.RSA)
    for name, blob in {
        "root.crt": root.cert_pem,
        "intermediate.crt": intermediate.cert_pem,
        "leaf.crt": ours.cert_chain_pems[0],
        "key.pem": ours.private_key_pem,
        "server.pem": root.issue_cert("127.0.0.1").private_key_and_cert_chain_pem,
        "stranger.pem": trustme.CA().issue_cert("other.example").private_key_and_cert_chain_pem,
    }.items():
        blob.write_to_path(folder / name)
    export = "pkcs12 -export -inkey key.pem -in leaf.crt -passout PASSWORD"
    for command in (
        f"{export} -certfile intermediate.crt -out whole.p12",
        f"{export} -certfile intermediate.crt -legacy -out legacy.p12",
        f"{export} -out leaf.p12",
        "rsa -in key.pem -traditional -aes256 -passout PASSWORD -out aes.pem",
        "rsa -in key.pem -traditional -des3 -passout PASSWORD -out des.pem",
        "pkcs8 -topk8 -in key.pem -passout PASSWORD -out pkcs8.pem",
        "pkcs12 -in whole.p12 -passin PASSWORD -passout PASSWORD -out bags.pem",
    ):
        openssl(folder, command)
    (folder / "ber.p12").write_bytes(as_ber((folder / "legacy.p12").read_bytes()))
    return folder


@contextmanager
def nginx(folder, identity, trusted, location):
    def configure(port):
        temporary = "".join(
            f"{each}_temp_path {folder}/{each};"
            for each in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        (folder / "nginx.conf").write_text(f"""
            daemon off; master_process off; pid {folder}/nginx.pid; error_log stderr; events {{}}
            http {{ access_log off; {temporary} server {{
                listen 127.0.0.1:{port} ssl;
                ssl_certificate {identity}; ssl_certificate_key {identity};
                ssl_client_certificate {trusted}; ssl_verify_client on; ssl_verify_depth 2;
                location / {{ {location} }}
            }} }}""")
        return [program("nginx"), "-e", "stderr", "-p", folder, "-c", folder / "nginx.conf"]

    with serving(folder, configure) as server:
        yield f"https://127.0.0.1:{server.port}"


@pytest.fixture(scope="module")
def platform(files):
    with nginx(files, files / "server.pem", files / "root.crt", f'return 500 "{FAULT}";') as url:
        yield url


@pytest.fixture
def tested(platform, files, monkeypatch):
    def test(key, password=PASSWORD, **extra):
        extra = {"private_key": key, "ca_certificate": files / "root.crt"} | extra
        connection = {
            "conn_type": "serviceplatformen",
            "host": platform,
            "password": password,
            "extra": extra,
        }
        monkeypatch.setenv("AIRFLOW_CONN_SERVICEPLATFORMEN", json.dumps(connection, default=str))
        works, why = ServiceplatformenHook().test_connection()
        return works or why

    return test


def test_a_p12_keeps_its_intermediate_when_the_leaf_is_given_apart(tested, files):
    assert tested(files / "whole.p12") is True
    assert tested(files / "whole.p12", certificate=files / "leaf.crt") is True


def test_nginxs_400_is_about_the_certificate_and_the_advice_leads_to_the_fix(tested, files):
    for key in ("leaf.p12", "stranger.pem"):
        why = tested(files / key)
        assert "refused our certificate (HTTP 400)" in why and "intermediate" in why and "URL" not in why
    assert tested(files / "leaf.p12", certificate=files / "intermediate.crt") is True


@pytest.mark.parametrize("name", ["aes.pem", "des.pem", "pkcs8.pem", "bags.pem"])
def test_an_encrypted_pem_works_on_one_line(tested, files, name):
    chain = (files / "intermediate.crt").read_text() + (files / "leaf.crt").read_text()
    for gap in (" ", "", "\\n", "\r\n"):
        key = (files / name).read_text().replace("\n", gap)
        assert tested(key, certificate=chain.replace("\n", gap)) is True
    assert "password is wrong" in tested(key, "wrong", certificate=chain)
    assert "no password is given" in tested(key, None, certificate=chain)


def test_a_ber_encoded_p12_loads_without_a_warning(tested, files):
    ber = (files / "ber.p12").read_bytes()
    with pytest.warns(Warning, match="BER"):
        pkcs12.load_key_and_certificates(ber, PASSWORD.encode())
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert tested(files / "ber.p12") is True
        assert tested(base64.b64encode(ber).decode()) is True
        assert "password is wrong" in tested(files / "ber.p12", "wrong")
        assert "not PEM or PKCS#12" in tested(base64.b64encode(ber[:900]).decode())


def test_a_certificate_in_the_place_of_the_key_is_named(tested, files):
    assert "holds no private key" in tested(files / "leaf.crt")


def test_the_gateway_admits_only_a_pinned_caller_behind_nginx(sandbox, database_url, tmp_path):
    keys = sandbox.keys
    settings = settings_for(keys, identity=None, proxies=(ip_network("127.0.0.1"),))
    forged = {"Client-Cert": "".join(keys.platform.with_suffix(".crt").read_text().splitlines()[1:-1])}
    with ExitStack() as stack:
        gateway = stack.enter_context(Gateway(settings, database_url).serving())
        location = f"proxy_pass {gateway.url}; proxy_set_header Client-Cert $ssl_client_escaped_cert;"
        health = stack.enter_context(nginx(tmp_path, keys.gateway, keys.ca, location)) + "/health"
        assert call(health, keys)[0] == 200
        assert call(health, keys, identity="stranger", headers=forged)[0] == 403
        assert call(health, keys, identity=None, headers=forged)[0] == 400
