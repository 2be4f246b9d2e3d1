"""Checks of Airflow's connections. They read, and send no one's data. None of them raises."""

from collections.abc import Iterator, Mapping, Sequence

from fbsflow import words
from fbsflow.cpr.wire import LOOKUP
from fbsflow.errors import PassingError, RefusedError, SetupError
from fbsflow.operations.findings import Finding, attempt, of_certificate
from fbsflow.provider.hooks import ServiceplatformenHook
from fbsflow.serviceplatform import tls

_EMPTY_REQUEST = b'<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body/></Envelope>'


def certificates(conn_id: str = "serviceplatformen") -> list[Finding]:
    """Our key and certificates, without calling anyone. Each certificate's finding has `expires`."""

    def check() -> Iterator[Finding]:
        credentials = ServiceplatformenHook(conn_id).endpoint().credentials
        renew = f"Get a new one, register it with Serviceplatformen, and put it in the connection {conn_id}."
        yield of_certificate("Client certificate", tls.identity(credentials)[1][0], renew)
        if credentials.ca_certificate:
            issuers = tls.certificates(credentials.ca_certificate, "CA certificate")
            latest = max(issuers, key=lambda each: each.not_valid_after_utc)
            yield of_certificate("CA certificate", latest, f"Put its successor in the connection {conn_id}.")

    return attempt(f"Connection {conn_id}", check)


def soap(conn_id: str = "serviceplatformen") -> list[Finding]:
    """A SOAP fault about an empty request shows that each side has accepted the other's certificate."""
    from fbsflow.serviceplatform.soap import client_for

    def check() -> str:
        with ServiceplatformenHook(conn_id).get_conn() as session:
            for wsdl in session.endpoint.wsdls.values():
                client_for(wsdl)
            try:
                session.send(LOOKUP, "callCPRBasicInformationService", _EMPTY_REQUEST)
            except RefusedError:
                pass
            except PassingError as error:
                raise SetupError(
                    f"{error} Check the URL, {session.endpoint.url}, and the firewall."
                ) from None
            return f"{session.endpoint.url} answers, and accepts our certificate."

    return attempt(f"Connection {conn_id}", check)


def sftp(
    folders: Mapping[str, Sequence[str]] | None = None, conn_id: str = "serviceplatformen_sftp"
) -> list[Finding]:
    """Log in, and look into each of `doctor.sftp_folders`."""
    from fbsflow.provider.sftp import ServiceplatformenSftpHook

    subject = f"Connection {conn_id}"

    def check() -> Iterator[Finding]:
        hook = ServiceplatformenSftpHook(conn_id)
        try:
            with hook.session() as session:
                text = f"{hook.remote_host}:{hook.port} has the pinned host key, and accepts our key."
                yield Finding(subject, "ok", text)
                for folder, named_in in (folders or {}).items():
                    try:
                        session.incoming(folder)
                    except SetupError as error:
                        yield Finding("SFTP folder", "broken", f"{error} It is {', '.join(named_in[:5])}.")
        except PassingError as error:
            raise SetupError(f"{str(error).rstrip('.')}. Check the host, port and firewall.") from None

    return attempt(subject, check)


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


def connections(
    folders: Mapping[str, Sequence[str]] | None = None, senders: Sequence[str] = ()
) -> Iterator[Finding]:
    """All of the above. A key that cannot be opened is named once."""
    own = certificates()
    yield from own
    if all(each.expires for each in own):
        yield from soap()
    yield from sftp(folders)
    yield from mail(senders=senders)
