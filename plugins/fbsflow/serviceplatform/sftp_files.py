"""The XML files that travel beside a file on the SFTP server: trigger, receipt and metadata."""

from dataclasses import dataclass

from lxml import etree
from lxml.builder import E, ElementMaker

from fbsflow import safexml, words
from fbsflow.errors import InputError, mask

_NAMESPACE = "http://serviceplatformen.dk/xml/wsdl/soap11/SFTP/1/types"
_DELIVERED = "SUCCESS"


@dataclass(frozen=True)
class Receipt:
    transfer_id: str
    file_id: str | None
    """Our own id of the file, which the platform may leave out."""
    errors: tuple[str, ...]
    """Empty if the file was delivered."""
    body: bytes


def trigger(name: str, size: int, *, sender: str, file_id: str, recipient: str) -> bytes:
    """Build the trigger file that tells the platform to move a file to its recipient."""
    descriptor = E.FileDescriptor(
        E.FileName(name),
        E.SizeInBytes(str(size)),
        E.Sender(sender),
        E.SendersFileId(file_id),
        E.Recipients(recipient),
    )
    root = ElementMaker(namespace=_NAMESPACE, nsmap={"sftp": _NAMESPACE}).Trigger
    return etree.tostring(root(descriptor, E.FileContentDescriptor()), xml_declaration=True, encoding="UTF-8")


def read_receipt(body: bytes) -> Receipt:
    root = safexml.parse(body)
    errors = tuple(
        mask(
            f"{_text(each, 'ErrorDescription')} "
            f"(error {_text(each, 'ErrorCode')}, {_text(each, 'ErrorCodeDescription')})"
        )
        for each in root.iterfind("{*}ErrorMessage")
    )
    if etree.QName(root).localname != "TechnicalReceipt" or not (errors or root.findall("{*}Receipt")):
        raise InputError(words.text("It is not a TechnicalReceipt that holds a receipt or errors."))
    if not errors and (message := _text(root, "Receipt/{*}Message")).upper() != _DELIVERED:
        errors = (f"its message is {mask(message)[:200]!r}, not {_DELIVERED}",)
    return Receipt(_text(root, "FileTransferUUID"), _text(root, "SendersFileId") or None, errors, body)


def read_sender(metadata: bytes) -> str:
    """Return the sender that a metadata file names.

    The root is `FileMetadata` in the schema, but has been seen as `Trigger`, so any root is taken.
    """
    if sender := _text(safexml.parse(metadata), "FileDescriptor/{*}Sender"):
        return sender
    raise InputError(words.text("The metadata names no sender."))


def _text(parent: safexml.Element, path: str) -> str:
    return (parent.findtext("{*}" + path) or "").strip()
