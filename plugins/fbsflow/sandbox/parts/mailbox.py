"""A mail server that passes nothing on. It keeps every mail it accepts, so a repeat shows."""

import asyncio
import email.policy
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from email.message import EmailMessage
from typing import Any, ClassVar, cast

import psycopg

from fbsflow.resources import sql
from fbsflow.sandbox.part import Part

TARGET = "smtp"


class Mailbox(Part):
    tables = """
        CREATE TABLE IF NOT EXISTS mails (
            at TEXT DEFAULT CURRENT_TIMESTAMP, sender TEXT, recipient TEXT, body BLOB)
    """
    trouble_kinds: ClassVar = {
        TARGET: {
            "unavailable": "answer 421 and hang up",
            "hang": "take the mail's text, keep nothing, and never answer",
            "forbidden": "refuse the sender with 530",
            "busy": "put off one recipient with 451",
            "fault": "refuse one recipient with 550",
            "drop": "keep the mail, then drop the connection without an answer",
        }
    }

    def mails(self, to: str | None = None) -> list[EmailMessage]:
        """List the mails, oldest first. With `to`, only those for that address."""
        rows = self.state.run("SELECT body FROM mails WHERE coalesce(recipient = ?, true) ORDER BY rowid", to)
        return [_parsed(row["body"]) for row in rows]

    def mail(self, number: int) -> EmailMessage:
        """Return one mail by its number. The first is number 1."""
        return _parsed(self.state.run("SELECT body FROM mails WHERE rowid = ?", number)[0]["body"])

    def count(self) -> int:
        return int(self.state.run("SELECT count(*) FROM mails")[0][0])

    def enrol(self, library: psycopg.Connection[Any], agency: str) -> dict[str, dict[str, Any]]:
        return {"notices": {"enabled": True, "sender_address": f"{agency.lower()}@bibliotek.example"}}

    def stage_demo(self, library: psycopg.Connection[Any], agency: str) -> None:
        library.execute(sql("sandbox/demo_visits"), {"agency": agency})

    @contextmanager
    def serving(self) -> Iterator[None]:
        with socket.create_server((self.sandbox.host, self.sandbox.ports.smtp)) as listener:
            loop, stop = asyncio.new_event_loop(), asyncio.Event()

            def serve() -> None:
                with asyncio.Runner(loop_factory=lambda: loop) as runner:
                    runner.run(self._serve(listener, stop))

            thread = threading.Thread(target=serve, daemon=True)
            thread.start()
            try:
                yield
            finally:
                loop.call_soon_threadsafe(stop.set)
                thread.join(5)

    async def _serve(self, listener: socket.socket, stop: asyncio.Event) -> None:
        from aiosmtpd.smtp import SMTP

        # asyncio turns off Nagle's delay only where the socket was made with the protocol named.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        server = await asyncio.get_running_loop().create_server(
            lambda: SMTP(_Handler(self), hostname="sandbox"), sock=listener
        )
        await stop.wait()
        server.close()


def _parsed(body: bytes) -> EmailMessage:
    return cast(EmailMessage, email.message_from_bytes(body, policy=email.policy.default))


class _Handler:
    """Answers the SMTP commands of one connection. aiosmtpd finds the methods by name."""

    def __init__(self, mailbox: Mailbox) -> None:
        self._sandbox = mailbox.sandbox
        self._trouble: str | None = None

    async def handle_EHLO(self, server: Any, session: Any, _: Any, name: str, lines: list[str]) -> list[str]:
        session.host_name = name
        return [*lines[:-1], "250-PIPELINING", "250-X-FBSFLOW-SANDBOX", lines[-1]]

    async def handle_MAIL(self, server: Any, _: Any, envelope: Any, address: str, options: Any) -> str:
        self._trouble = self._sandbox.troubles.take(TARGET, address.partition("@")[0].upper())
        if self._trouble == "unavailable":
            asyncio.get_running_loop().call_soon(server.transport.close)
            return "421 4.3.2 Service not available"
        if self._trouble == "forbidden":
            return "530 5.7.0 Authentication required"
        envelope.mail_from = address
        return "250 OK"

    async def handle_RCPT(self, server: Any, _: Any, envelope: Any, address: str, options: Any) -> str:
        if self._trouble == "busy":
            return f"451 4.2.0 <{address}> try again later"
        if self._trouble == "fault" or address.endswith(".invalid"):
            return f"550 5.1.1 <{address}> no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server: Any, _: Any, envelope: Any) -> str:
        if self._trouble == "hang":
            await asyncio.Event().wait()
        for recipient in envelope.rcpt_tos:
            self._sandbox.state.run(
                "INSERT INTO mails (sender, recipient, body) VALUES (?, ?, ?)",
                envelope.mail_from,
                recipient,
                envelope.content,
            )
        if self._trouble == "drop":
            server.transport.abort()
        return "250 OK"
