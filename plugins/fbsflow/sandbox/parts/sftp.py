"""The platform's file exchange: moves what has a trigger, answers with a receipt, and brings us files."""

import sqlite3
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar

from lxml import etree
from lxml.builder import E, ElementMaker

from fbsflow import resources
from fbsflow.sandbox.part import Part

USER = "fbsflow"

_NAMESPACE = "http://serviceplatformen.dk/xml/wsdl/soap11/SFTP/1/types"
_ROOT = ElementMaker(namespace=_NAMESPACE, nsmap={"sp": _NAMESPACE})


class _Refusal(Exception):
    """A refused transfer. The arguments are one of the sandbox's own codes, its name and a text."""


class Sftp(Part):
    """The simulated file exchange. A `folder` holds IN and OUT, and an empty one is the server's root."""

    trouble_kinds: ClassVar = {
        "sftp": {"drop": "drop the link in the middle of a file"},
        "sftp_trigger": {"drop": "take the trigger, then drop the link without an answer"},
        "sftp_receipt": {
            "error": "throw the file away and answer with an error",
            "message": "throw the file away and answer with a receipt that does not say SUCCESS",
            "withhold": "move the file, but keep its receipt back",
        },
    }
    tables = """
        CREATE TABLE IF NOT EXISTS sftp_delivered (name TEXT, recipient TEXT, file_id TEXT, body BLOB);
        CREATE TABLE IF NOT EXISTS sftp_withheld (path TEXT, receipt BLOB);
    """

    @property
    def root(self) -> Path:
        return self.sandbox.folder / "sftp"

    def open_account(self, folder: str = "") -> Path:
        for box in ("IN", "OUT"):
            (self.root / folder / box).mkdir(parents=True, exist_ok=True)
        return self.root / folder

    def put(self, name: str, body: bytes, *, sender: str, folder: str = "") -> Path:
        """Leave a file for us in IN, and then its metadata."""
        file = self.open_account(folder) / "IN" / name
        descriptor = E.FileDescriptor(
            E.FileName(name), E.SizeInBytes(str(len(body))), E.Sender(sender), E.Recipients(USER)
        )
        metadata = _ROOT.FileMetadata(
            E.FileTransferUUID(str(uuid.uuid4())), descriptor, E.FileContentDescriptor()
        )
        self._place(file, body)
        self._place(file.with_name(f"{name}.metadata"), _serialised(metadata))
        return file

    def delivered(self) -> list[sqlite3.Row]:
        """List each copy that reached a recipient, oldest first: `name`, `recipient`, `file_id`, `body`."""
        return self.state.run("SELECT * FROM sftp_delivered ORDER BY rowid")

    def release_receipts(self) -> None:
        """Hand over the receipts that were withheld."""
        for row in self.state.run("DELETE FROM sftp_withheld RETURNING *"):
            self._place(self.root / row["path"], row["receipt"])

    @contextmanager
    def serving(self) -> Iterator[None]:
        # asyncssh warns, as it is imported, of a key type that we do not use.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "DSA is deprecated")
            from fbsflow.sandbox import sftp_server

        with sftp_server.serving(self.sandbox, self.open_account(), USER):
            yield

    def tick(self) -> None:
        for trigger in sorted(self.root.glob("**/OUT/*.trigger")):
            with self.state.transaction():
                if trigger.exists():
                    self._transfer(trigger)

    def _transfer(self, trigger: Path) -> None:
        file = trigger.with_suffix("")
        receipt = _ROOT.TechnicalReceipt(E.FileTransferUUID(str(uuid.uuid4())))
        trouble = self.sandbox.troubles.take("sftp_receipt")
        try:
            said = _descriptor(trigger)
            receipt.append(E.SendersFileId(said["SendersFileId"]))
            _check(said, file)
            if trouble == "error":
                raise _Refusal(9, "Refused", "The sandbox was told to refuse this file")
            copy = (file.name, said["Recipients"], said["SendersFileId"], file.read_bytes())
            if trouble != "message":
                self.state.run("INSERT INTO sftp_delivered VALUES (?, ?, ?, ?)", *copy)
            receipt.append(E.Receipt(E.Message("NOT DELIVERED" if trouble == "message" else "SUCCESS")))
        except _Refusal as refusal:
            code, name, text = refusal.args
            receipt.append(
                E.ErrorMessage(E.ErrorCode(str(code)), E.ErrorCodeDescription(name), E.ErrorDescription(text))
            )
        file.unlink(missing_ok=True)
        trigger.unlink()
        target = trigger.parents[1] / "IN" / f"{file.name}.sftpreceipt"
        if trouble == "withhold":
            path = str(target.relative_to(self.root))
            self.state.run("INSERT INTO sftp_withheld VALUES (?, ?)", path, _serialised(receipt))
        else:
            self._place(target, _serialised(receipt))

    def _place(self, file: Path, body: bytes) -> None:
        """Write a file in one step, so that no client sees half of it."""
        draft = self.sandbox.folder / f"{uuid.uuid4()}.draft"
        draft.write_bytes(body)
        draft.replace(file)


def _descriptor(trigger: Path) -> dict[str, str]:
    schema = etree.XMLSchema(file=str(resources.CONTRACTS / "SftpTrigger.xsd"))
    parser = etree.XMLParser(schema=schema, resolve_entities=False, no_network=True)
    try:
        root = etree.fromstring(trigger.read_bytes(), parser)
    except etree.XMLSyntaxError as error:
        raise _Refusal(1, "InvalidTrigger", error.msg) from None
    return {str(each.tag): each.text or "" for each in root.iterfind("FileDescriptor/*")}


def _check(said: dict[str, str], file: Path) -> None:
    if said["Sender"] != USER:
        raise _Refusal(2, "WrongSender", "The sender is not the user who owns the folder")
    if said["FileName"] != file.name or not file.is_file():
        raise _Refusal(3, "FileNotFound", "The file that the trigger names is not beside it")
    if int(said["SizeInBytes"]) != file.stat().st_size:
        raise _Refusal(4, "WrongSize", "The file's size is not the one in the trigger")


def _serialised(root: etree._Element) -> bytes:
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8")
