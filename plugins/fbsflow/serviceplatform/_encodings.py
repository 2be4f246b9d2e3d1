"""Rewrites keys and certificates into the strict forms that the cryptography package reads."""

import re

_BLOCK = re.compile(r"-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END \1-----", re.DOTALL)
_ENCRYPTED = re.compile(r"Proc-Type:4,ENCRYPTEDDEK-Info:(AES[\w-]+,\w{32}|DES[\w-]+,\w{16})")
_CONSTRUCTED, _OCTET_STRING = 0x20, 0x04


def repaired_pem(text: str) -> bytes:
    """Put the line breaks back in pasted PEM. A form field drops them, or turns them into blanks."""
    lines = []
    for label, content in _BLOCK.findall(re.sub(r"\\[rn]", " ", text)):
        lines.append(f"-----BEGIN {label}-----")
        body = "".join(content.split())
        if header := _ENCRYPTED.match(body):
            lines += ["Proc-Type: 4,ENCRYPTED", f"DEK-Info: {header[1]}", ""]
            body = body[header.end() :]
        lines += [*(body[at : at + 64] for at in range(0, len(body), 64)), f"-----END {label}-----"]
    return "\n".join([*lines, ""]).encode() if lines else text.encode()


def as_der(data: bytes) -> bytes:
    """Rewrite BER, which OCES3's PKCS#12 files use, as DER. Raise a ValueError if it is neither.

    The content of an octet string is left as it is, since the file's checksum covers it.
    """
    try:
        tag, content, _ = _read(data, 0)
    except (IndexError, RecursionError):
        raise ValueError("It is not BER.") from None
    return _written(tag, content)


def _read(data: bytes, at: int) -> tuple[int, bytes, int]:
    """Read the value at a position. Return its tag, its content as DER, and the position after it."""
    tag, length, at = data[at], data[at + 1], at + 2
    open_ended = length == 0x80
    if length > 0x80:
        length, at = int.from_bytes(data[at : at + length - 0x80]), at + length - 0x80
    if not tag & _CONSTRUCTED:
        return tag, data[at : at + length], at + length
    end, parts = at + length, []
    while data[at : at + 2] != b"\0\0" if open_ended else at < end:
        part_tag, content, at = _read(data, at)
        parts.append((part_tag, content))
    at += 2 * open_ended
    if tag == _CONSTRUCTED | _OCTET_STRING:
        return _OCTET_STRING, b"".join(content for _, content in parts), at
    return tag, b"".join(_written(*part) for part in parts), at


def _written(tag: int, content: bytes) -> bytes:
    if len(content) < 0x80:
        return bytes([tag, len(content)]) + content
    length = len(content).to_bytes((len(content).bit_length() + 7) // 8)
    return bytes([tag, 0x80 + len(length)]) + length + content
