"""Sorts what comes back into an answer, a passing fault, a wrong set-up or a refusal."""

import re
import ssl
from collections.abc import Collection
from contextlib import suppress

from fbsflow import safexml
from fbsflow.errors import FbsflowError, InputError, PassingError, RefusedError, SetupError, mask
from fbsflow.safexml import Element

# The platform's list of error codes is not public, so these are told by their words.
_ABOUT_SET_UP = re.compile(
    r"service[ _-]?(agreement|aftale)|certifi[ck]at|invocation[ _]?context|(not |un)authori[sz]ed",
    re.IGNORECASE,
)


class ClearRefusalError(RefusedError):
    """A refusal that is known to be about the record. It is believed at once, unless many come in a row."""


def of_connection(error: BaseException, service: str) -> FbsflowError:
    """What a failure below HTTP means."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return SetupError(
                f"The certificate of {service} is not trusted ({cause.verify_message}). "
                "Check the connection's URL and CA certificate."
            )
        if isinstance(cause, ssl.SSLError) and re.search("CERT|UNKNOWN_CA|HANDSHAKE|DENIED", str(cause)):
            return SetupError(
                f"{service} refused our certificate ({cause.reason}). "
                "Check that it has not expired and is the one registered with Serviceplatformen."
            )
        cause = cause.__cause__ or cause.__context__
    return PassingError(f"No answer from {service} ({type(error).__name__}).")


def envelope_of(
    status: int,
    body: bytes,
    service: str,
    request: bytes = b"",
    *,
    passing_codes: Collection[str] = (),
    record_codes: Collection[str] = (),
) -> Element:
    """Return the SOAP envelope of a good answer to `request`, or raise what the answer means."""
    if status in (401, 403):
        raise SetupError(f"{service} denied access (HTTP {status}). Check the certificate and the agreement.")
    if status in (429, 502, 503, 504):
        raise PassingError(f"{service} is busy or down (HTTP {status}).")
    try:
        envelope = safexml.parse(body)
    except InputError:
        envelope = None
    if envelope is None or not envelope.tag.endswith("}Envelope") or envelope.find("{*}Body/*") is None:
        raise PassingError(f"{service} answered with a page that is not SOAP (HTTP {status}).")
    fault = envelope.find("{*}Body/{*}Fault")
    if fault is not None:
        raise _of_fault(fault, service, request, passing_codes, record_codes)
    if status != 200:
        raise PassingError(f"{service} answered HTTP {status}.")
    return envelope


def _is_about_set_up(text: str, request: bytes) -> bool:
    """A fault may quote the record, and a book may be called "The Unauthorized Biography"."""
    if not _ABOUT_SET_UP.search(text):
        return False
    with suppress(InputError):
        for element in safexml.parse(request, long_texts=True).iter():
            if element.text and _ABOUT_SET_UP.search(element.text):
                text = text.replace(" ".join(element.text.split()), "")
    return bool(_ABOUT_SET_UP.search(text))


def _of_fault(
    fault: Element,
    service: str,
    request: bytes,
    passing_codes: Collection[str],
    record_codes: Collection[str],
) -> FbsflowError:
    errors = [
        (error.findtext("{*}ErrorCode", "").strip(), error.findtext("{*}ErrorText", "").strip())
        for error in fault.iterfind(".//{*}ServiceplatformFault//{*}Error")
    ]
    text = "; ".join(f"{code}: {words}" for code, words in errors) or fault.findtext("{*}faultstring", "")
    text = mask(" ".join(text.split()))[:500]
    codes = tuple(code for code, _ in errors)
    if any(code in passing_codes for code in codes):
        return PassingError(f"{service} is busy or down ({text}).")
    if _is_about_set_up(text, request):
        return SetupError(f"{service} does not accept our agreement ({text}). Check the agency's settings.")
    ours = fault.find(".//{*}ServiceplatformFault") is not None
    if not ours and "Client" not in fault.findtext("{*}faultcode", ""):
        # A server's own crash says nothing about the record, which may even have been taken.
        return PassingError(f"{service} failed ({text}).")
    clear = codes and all(code in record_codes for code in codes)
    return (ClearRefusalError if clear else RefusedError)(text, codes)
