"""What the UN/CEFACT codes on an invoice mean: its type (list 1001) and how it is paid (list 4461)."""

_TYPES = {
    "invoice": "71 80 82 84 102 218 219 326 331 380 382 383 384 385 387 388 390 393 394 395 "
    "553 575 623 780 817 870 875 876 877",
    "prepayment": "386",
    "self_billed": "389",
    "credit": "81 83 261 262 296 308 381 396 420 458 532",
    "pro_forma": "325",
    "information": "130 751 935",
}
_PAYMENT_MEANS = {
    "not stated": "1 ZZZ",
    "cash": "10",
    "cheque": "20 21 22 23 25 26",
    "bank transfer": "30 31 42 58",
    "card": "48 54 55",
    "direct debit": "49 59",
    "giro": "50",
    "standing agreement": "57",
    "online payment": "68",
    "payment slip": "93",
    "set-off": "97",
}


def _by_code(names: dict[str, str]) -> dict[str, str]:
    return {code: name for name, codes in names.items() for code in codes.split()}


_KINDS, _MEANS = _by_code(_TYPES), _by_code(_PAYMENT_MEANS)


def kind(document_type: str, type_code: str | None) -> str:
    """Say what an invoice or credit note is: a key of `_TYPES`, or `unknown` for another code."""
    if document_type == "CreditNote":
        return "credit"
    return _KINDS.get(type_code, "unknown") if type_code else "invoice"


def payment_means(code: str | None) -> str | None:
    """Name a way to pay. Return None for a code that we do not know."""
    return _MEANS.get(code or "")
