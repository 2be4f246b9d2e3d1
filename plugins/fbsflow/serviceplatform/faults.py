"""Sorts what a service answers: a result, a temporary failure, a wrong set-up or a refusal."""

import re
import ssl
from collections.abc import Collection
from contextlib import suppress

from fbsflow import safexml, words
from fbsflow.errors import FbsflowError, InputError, PassingError, RefusedError, SetupError, mask
from fbsflow.safexml import Element

# The platform's list of error codes is not public, so these are told by their words.
_ABOUT_SET_UP = re.compile(
    r"service[ _-]?(agreement|aftale)|certifi[ck]at|invocation[ _]?context|(not |un)authori[sz]ed",
    re.IGNORECASE,
)
_CERTIFICATE_PAGE = re.compile(rb"<title>[^<]*certificate", re.IGNORECASE)


class ClearRefusalError(RefusedError):
    """A refusal that is known to be about the record. It is believed at once, unless many come in a row."""


class _AgreementError(SetupError):
    """A SOAP fault that is about our agreement or certificate."""


def of_connection(error: BaseException, service: str) -> FbsflowError:
    """Turn a network or TLS failure into a PassingError or a SetupError."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return SetupError(
                words.text(
                    "The certificate of {service} is not trusted ({cause}). "
                    "Check the connection's URL and CA certificate.",
                    service=service,
                    cause=cause.verify_message,
                )
            )
        if isinstance(cause, ssl.SSLError) and re.search("CERT|UNKNOWN_CA|HANDSHAKE|DENIED", str(cause)):
            return _certificate_refused(service, str(cause.reason))
        cause = cause.__cause__ or cause.__context__
    return PassingError(
        words.text("No answer from {service} ({cause}).", service=service, cause=type(error).__name__)
    )


def down(service: str, cause: str) -> PassingError:
    """Make the error for a service that says that it cannot work now."""
    return PassingError(words.text("{service} is busy or down ({cause}).", service=service, cause=cause))


def misfit(service: str) -> PassingError:
    """Make the error for an answer that we cannot read."""
    return PassingError(words.text("The answer from {service} does not fit its contract.", service=service))


def check_status(status: int, body: bytes, service: str, denied: Collection[int] = (401, 403)) -> None:
    """Raise if the HTTP status says that the service is down, or that it does not let us in."""
    # A web server in front, such as nginx, completes the handshake and then refuses with a page.
    if status in (495, 496) or (status in (400, 403) and _CERTIFICATE_PAGE.search(body[:2000])):
        raise _certificate_refused(service, f"HTTP {status}")
    if status in denied:
        raise SetupError(
            words.text(
                "{service} denied access (HTTP {status}). Check the certificate and the agreement.",
                service=service,
                status=str(status),
            )
        )
    if status in (429, 502, 503, 504):
        raise down(service, f"HTTP {status}")


def _certificate_refused(service: str, cause: str) -> SetupError:
    return SetupError(
        words.text(
            "{service} refused our certificate ({cause}). Check that it has not expired, that it comes with "
            "its intermediate certificate, and that it is the one registered with Serviceplatformen.",
            service=service,
            cause=cause,
        )
    )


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
    check_status(status, body, service)
    try:
        envelope = safexml.parse(body)
    except InputError:
        envelope = None
    if envelope is None or not envelope.tag.endswith("}Envelope") or envelope.find("{*}Body/*") is None:
        raise PassingError(
            words.text(
                "{service} answered with a page that is not SOAP (HTTP {status}).",
                service=service,
                status=str(status),
            )
        )
    fault = envelope.find("{*}Body/{*}Fault")
    if fault is not None:
        raise _of_fault(fault, service, request, passing_codes, record_codes)
    if status != 200:
        raise PassingError(
            words.text("{service} answered HTTP {status}.", service=service, status=str(status))
        )
    return envelope


def _is_about_set_up(text: str, request: bytes) -> bool:
    """Return whether a fault's words are about our agreement or certificate.

    Words quoted from the request do not count, as a book may be called "The Unauthorized Biography".
    """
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
    text = "; ".join(f"{code}: {said}" for code, said in errors) or fault.findtext("{*}faultstring", "")
    text = mask(" ".join(text.split()))[:500]
    codes = tuple(code for code, _ in errors)
    if any(code in passing_codes for code in codes):
        return down(service, text)
    if _is_about_set_up(text, request):
        return _AgreementError(
            words.text(
                "{service} does not accept our agreement ({cause}). Check the agency's settings.",
                service=service,
                cause=text,
            )
        )
    ours = fault.find(".//{*}ServiceplatformFault") is not None
    if not ours and "Client" not in fault.findtext("{*}faultcode", ""):
        # A server's own crash says nothing about the record, which may even have been taken.
        return PassingError(words.text("{service} failed ({cause}).", service=service, cause=text))
    clear = codes and all(code in record_codes for code in codes)
    return (ClearRefusalError if clear else RefusedError)(text, codes)
