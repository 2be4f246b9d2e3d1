"""Encrypts text that the browser carries for us, so that it can neither be read nor forged.

A search and a loaner number may be a name or a CPR number, so they are sealed before they go in a URL.
"""

import base64
import hashlib
import time

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from fbsflow.provider._internals import conf

_FORM_SECONDS = 12 * 3600


def seal(text: str, purpose: str) -> str:
    """Encrypt text into a token for a URL or a cookie. It can be opened only for the same purpose."""
    sealed = _cipher().encrypt(f"={text}".encode(), [purpose.encode()])
    return base64.urlsafe_b64encode(sealed).decode().rstrip("=")


def unseal(token: str, purpose: str) -> str | None:
    """Decrypt a token. Return None unless we sealed it for this purpose."""
    try:
        return _cipher().decrypt(base64.urlsafe_b64decode(token + "=="), [purpose.encode()]).decode()[1:]
    except (InvalidTag, ValueError):
        return None


def form_token(user_id: str) -> str:
    """Make the CSRF token that proves that a form came from a page that we gave this user."""
    return seal(str(int(time.time())), f"form of {user_id}")


def is_form_token(token: str, user_id: str) -> bool:
    issued = unseal(token, f"form of {user_id}")
    return issued is not None and time.time() - int(issued) < _FORM_SECONDS


def _cipher() -> AESSIV:
    secret = conf.get_mandatory_value("api", "secret_key")
    return AESSIV(hashlib.sha512(f"fbsflow console {secret}".encode()).digest())
