"""The doctor's checks of Airflow's connections. They send no one's data, and none of them raises."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from fbsflow import words
from fbsflow.cpr import wire as cpr_wire
from fbsflow.errors import PassingError, RefusedError, SetupError, describe
from fbsflow.operations.findings import Finding, _some, attempt, of_certificate
from fbsflow.provider.hooks import ServiceplatformenHook
from fbsflow.serviceplatform import faults, tls
from fbsflow.serviceplatform.endpoint import Service

if TYPE_CHECKING:
    from fbsflow.serviceplatform.sftp import SftpSession
    from fbsflow.serviceplatform.soap import SoapSession

_EMPTY_REQUEST = b'<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body/></Envelope>'


def _subject(conn_id: str) -> str:
    return words.text("Connection {name}", name=conn_id)


@contextmanager
def _if_no_answer(advice: str) -> Iterator[None]:
    try:
        yield
    except PassingError as error:
        raise SetupError(words.joined(describe(error), advice)) from None


def certificates(conn_id: str = "serviceplatformen") -> list[Finding]:
    """Check our key and certificates without calling anyone. Each certificate's finding has `expires`."""

    def check() -> Iterator[Finding]:
        credentials = ServiceplatformenHook(conn_id).endpoint().credentials
        renew = words.text(
            "Get a new one, register it with Serviceplatformen, and put it in the connection {name}.",
            name=conn_id,
        )
        successor = words.text("Put its successor in the connection {name}.", name=conn_id)
        own, *issuers = tls.identity(credentials)[1]
        yield of_certificate(words.text("Client certificate"), own, renew)
        if issuers:
            first = min(issuers, key=lambda each: each.not_valid_after_utc)
            yield of_certificate(words.text("Intermediate certificate"), first, successor)
        if credentials.ca_certificate:
            trusted = tls.certificates(credentials.ca_certificate, words.text("CA certificate"))
            latest = max(trusted, key=lambda each: each.not_valid_after_utc)
            yield of_certificate(words.text("CA certificate"), latest, successor)

    return attempt(_subject(conn_id), check)


def soap(conn_id: str = "serviceplatformen") -> list[Finding]:
    """Check that the platform answers, and that each side accepts the other's certificate."""
    from fbsflow.serviceplatform.soap import client_for

    def check() -> str:
        with ServiceplatformenHook(conn_id).get_conn() as session:
            for wsdl in session.endpoint.wsdls.values():
                client_for(wsdl)
            url = session.endpoint.url
            with _if_no_answer(words.text("Check the URL, {url}, the proxy and the firewall.", url=url)):
                _send_nothing(session, cpr_wire.SUBSCRIPTION, "GetAllFilters")
            return words.text("{url} answers, and accepts our certificate.", url=url)

    return attempt(_subject(conn_id), check)


def _send_nothing(session: "SoapSession", service: Service, operation: str) -> None:
    """Send an empty request. A SOAP fault about it shows that the service is there, and lets us in."""
    try:
        session.send(service, operation, _EMPTY_REQUEST)
    except RefusedError:
        pass
    except faults._AgreementError as error:
        # The request names no agreement, so only a fault about the certificate is a finding.
        if "certifi" in str(error).lower():
            raise


def sftp(
    folders: Mapping[str, Sequence[str]] | None = None, conn_id: str = "serviceplatformen_sftp"
) -> list[Finding]:
    """Log in, and try each of `doctor.sftp_folders` as its jobs will use it."""
    from fbsflow.provider.sftp import ServiceplatformenSftpHook

    def check() -> Iterator[Finding]:
        hook = ServiceplatformenSftpHook(conn_id)
        with _if_no_answer(words.text("Check the host, port and firewall.")), hook.session() as session:
            text = words.text(
                "{server} has the pinned host key, and accepts our key.",
                server=f"{hook.remote_host}:{hook.port}",
            )
            yield Finding(_subject(conn_id), "ok", text)
            for folder, named_in in (folders or {}).items():
                yield from _folder(session, folder, named_in)

    return attempt(_subject(conn_id), check)


def _folder(session: "SftpSession", folder: str, named_in: Sequence[str]) -> Iterator[Finding]:
    subject, where = words.text("SFTP folder"), words.text("It is {setting}.", setting=_some(named_in))
    try:
        files = session.incoming(folder)
        if files and any(each.startswith("cpr.") for each in named_in):
            session.beginning(max(files, key=lambda each: each.modified).name, 1, folder)
        if any(each.startswith("dst.") for each in named_in) and not session.try_writing(folder):
            text = words.text("The server allows no delete, so old files stay there. Deliveries still work.")
            yield Finding(subject, "warning", words.joined(text, where))
    except (SetupError, PassingError) as error:
        yield Finding(subject, "broken", words.joined(describe(error), where))


def mail(conn_id: str = "fbsflow_smtp", senders: Sequence[str] = ()) -> list[Finding]:
    """Check that the mail server would relay mail from the alerts' sender and from `senders`."""
    from fbsflow.provider.smtp import MailHook

    def check() -> str:
        hook = MailHook(conn_id)
        try:
            hook.check(senders)
        except PassingError as error:
            advice = words.text("Check the host, port and firewall.")
            raise SetupError(words.joined(words.of_error(error), advice)) from None
        return words.text("The mail server relays our mail. Alerts come from {sender}.", sender=hook.sender())

    return attempt(f"Connection {conn_id}", check)


def _platform(conn_id: str = "serviceplatformen") -> Iterator[Finding]:
    """Check the certificates and then the platform. A key that cannot be opened is named only once."""
    own = certificates(conn_id)
    yield from own
    if all(each.expires for each in own):
        yield from soap(conn_id)


def connections(
    folders: Mapping[str, Sequence[str]] | None = None, senders: Sequence[str] = ()
) -> Iterator[Finding]:
    """Check the connections to Serviceplatformen, its SFTP server and the mail server."""
    yield from _platform()
    yield from sftp(folders)
    yield from mail(senders=senders)
