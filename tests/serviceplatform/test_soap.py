import base64
from dataclasses import replace

import psutil
import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import pkcs12

from fbsflow.errors import PassingError, RefusedError, SetupError
from fbsflow.sandbox.keys import Keys
from fbsflow.serviceplatform import tls
from fbsflow.serviceplatform.context import Agreement
from fbsflow.serviceplatform.endpoint import Endpoint
from fbsflow.serviceplatform.soap import SoapSession, client_for
from fbsflow.stack.enrolment import endpoint_of
from tests.support.echo import WSDL, echo_sandbox


class Caller:
    def __init__(self, sandbox, service):
        self.sandbox, self.service = sandbox, service
        self.context = Agreement(**sandbox.agreements.make("DK-1", "Echo")).invocation_context("call-1")

    def say(self, text="hej", endpoint=None, **credentials):
        usual = replace(endpoint_of(self.sandbox), **(endpoint or {}))
        with SoapSession(replace(usual, credentials=replace(usual.credentials, **credentials))) as soap:
            return soap.call(self.service, "say", InvocationContext=self.context, text=text)


@pytest.fixture
def echo(tmp_path):
    with echo_sandbox(tmp_path / "sandbox") as (sandbox, service):
        yield Caller(sandbox, service)


def pkcs12_of(keys, password):
    key, chain = tls.identity(tls.Credentials(str(keys.client)))
    encryption = serialization.BestAvailableEncryption(password.encode())
    return pkcs12.serialize_key_and_certificates(b"us", key, chain[0], None, encryption)


def test_text_crosses_the_wire_as_text(echo):
    assert echo.say("Æble <&> ]]>") == "DK-1: Æble <&> ]]>"


def test_one_tls_connection_serves_many_calls(echo):
    with SoapSession(endpoint_of(echo.sandbox)) as soap:
        ports = set()
        for _ in range(5):
            soap.call(echo.service, "say", InvocationContext=echo.context, text="hej")
            sockets = psutil.Process().net_connections()
            ports |= {
                each.laddr.port
                for each in sockets
                if each.raddr and each.raddr.port == echo.sandbox.ports.soap
            }
    assert len(ports) == 1


def test_a_pkcs12_file_works_by_path_and_as_base64(echo, tmp_path):
    data = pkcs12_of(echo.sandbox.keys, "hemmeligt æ")
    (tmp_path / "us.p12").write_bytes(data)
    for given in (str(tmp_path / "us.p12"), base64.encodebytes(data).decode()):
        assert echo.say(private_key=given, password="hemmeligt æ") == "DK-1: hej"


def test_pem_pasted_into_a_one_line_field_works(echo):
    assert echo.say(private_key=echo.sandbox.keys.client.read_text().replace("\n", " ")) == "DK-1: hej"


def test_a_wrong_password_is_named(echo):
    given = base64.b64encode(pkcs12_of(echo.sandbox.keys, "right")).decode()
    with pytest.raises(SetupError, match="password is wrong"):
        echo.say(private_key=given, password="wrong")


def test_a_certificate_of_another_key_is_named(echo):
    with pytest.raises(SetupError, match="no client certificate that belongs"):
        echo.say(certificate=str(echo.sandbox.keys.stranger))


def test_a_certificate_from_another_issuer_is_a_wrong_set_up(echo, tmp_path):
    with pytest.raises(SetupError, match="refused our certificate"):
        echo.say(private_key=str(Keys(tmp_path / "other").client))


def test_a_certificate_that_is_not_registered_is_a_wrong_set_up(echo):
    with pytest.raises(SetupError, match="HTTP 403"):
        echo.say(private_key=str(echo.sandbox.keys.stranger))


@pytest.mark.parametrize("trusting", ["the system's list", "another issuer"])
def test_the_servers_certificate_is_verified(echo, tmp_path, trusting):
    ca = str(Keys(tmp_path / "other").ca) if trusting == "another issuer" else ""
    with pytest.raises(SetupError, match="not trusted"):
        echo.say(ca_certificate=ca)


def test_the_servers_name_is_verified(echo):
    """The same loopback address, spelt in a way that the certificate does not list."""
    with pytest.raises(SetupError, match=r"not trusted.*mismatch"):
        echo.say(endpoint={"url": f"https://127.1:{echo.sandbox.ports.soap}"})


def test_an_ended_agreement_is_a_wrong_set_up_and_no_refusal(echo):
    echo.sandbox.agreements.end("DK-1", "Echo")
    with pytest.raises(SetupError, match="agreement"):
        echo.say()


def test_a_refusal_has_its_codes_and_no_cpr_number(echo):
    with pytest.raises(RefusedError) as refused:
        echo.say("no 0101901234 or 010190-1234")
    assert refused.value.codes == ("Unknown",)
    assert str(refused.value) == "Unknown: There is no ******-**** or ******-****"
    assert echo.sandbox.state.recall("heard") is None


def test_the_sandbox_refuses_a_request_that_breaks_the_schema(echo):
    with pytest.raises(RefusedError, match="maxLength"):
        echo.say("x" * 41)


@pytest.mark.parametrize(("trouble", "done"), [("unavailable", 0), ("page", 0), ("hang", 0), ("drop", 1)])
def test_no_proper_answer_is_a_passing_fault(echo, trouble, done):
    echo.sandbox.troubles.plan("Echo", trouble)
    with pytest.raises(PassingError):
        echo.say(endpoint={"timeout": 0.3 if trouble == "hang" else 30})
    assert len(echo.sandbox.calls("Echo")) == done


def test_a_platform_that_is_down_is_a_passing_fault(tmp_path):
    with echo_sandbox(tmp_path / "sandbox") as (sandbox, service):
        caller = Caller(sandbox, service)
    with pytest.raises(PassingError, match="No answer from Echo"):
        caller.say()


def test_a_contract_is_never_fetched_from_the_network(echo, tmp_path):
    (tmp_path / "remote.wsdl").write_text(WSDL.replace("echo.xsd", f"{echo.sandbox.url}/echo.xsd"))
    with pytest.raises(SetupError, match="local files only"):
        client_for(str(tmp_path / "remote.wsdl"))


def test_plain_http_is_refused():
    with pytest.raises(SetupError, match="https"):
        Endpoint("http://127.0.0.1", tls.Credentials(""))
