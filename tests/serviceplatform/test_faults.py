import pytest

from fbsflow.errors import PassingError, RefusedError, SetupError
from fbsflow.serviceplatform.faults import envelope_of


def envelope(content):
    return f'<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>{content}</s:Body></s:Envelope>'.encode()


def fault(code, text):
    return envelope(f"<s:Fault><faultcode>s:{code}</faultcode><faultstring>{text}</faultstring></s:Fault>")


@pytest.mark.parametrize(
    ("status", "body", "meaning"),
    [
        *[(status, fault("Client", "no"), PassingError) for status in (429, 502, 503, 504)],
        (401, b"", SetupError),
        (403, b"<html/>", SetupError),
        (500, b"Internal error", PassingError),
        (200, b"", PassingError),
        (200, envelope(""), PassingError),
        (200, b'<!DOCTYPE a [<!ENTITY b "c">]>' + envelope("<a>&b;</a>"), PassingError),
        (500, fault("Server", "NullPointerException"), PassingError),
        (500, fault("Server", "Ingen gyldig serviceaftale"), SetupError),
        (500, fault("Client", "Unmarshalling error"), RefusedError),
    ],
)
def test_each_answer_has_its_meaning(status, body, meaning):
    with pytest.raises(meaning):
        envelope_of(status, body, "Echo")
