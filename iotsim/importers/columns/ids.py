"""Normalise device and gateway ids, so that different spellings of one id compare equal."""

import base64
import re
import unicodedata


def canonical(label: str) -> str:
    """Return the id in Unicode NFC form, or in hexadecimal if it is ChirpStack 3's base64 EUI."""
    encoded = re.fullmatch(r"[A-Za-z0-9+/]{10}[AEIMQUYcgkosw048]=", label)
    return base64.b64decode(label).hex() if encoded else unicodedata.normalize("NFC", label)


def loosely(label: str) -> str:
    """Return a key for matching ids that ignores letter case, and a number's leading zeros.

    Spreadsheets and typists often change both.
    """
    label = canonical(label)
    return label.lstrip("0") if label.isdecimal() else label.casefold()
