"""The spellings of one id."""

import base64
import re
import unicodedata


def canonical(label: str) -> str:
    """An id with its accents composed, and in hexadecimal if it is ChirpStack 3's base64 EUI."""
    encoded = re.fullmatch(r"[A-Za-z0-9+/]{10}[AEIMQUYcgkosw048]=", label)
    return base64.b64decode(label).hex() if encoded else unicodedata.normalize("NFC", label)


def loosely(label: str) -> str:
    """An id without what a spreadsheet or a typist changes."""
    label = canonical(label)
    return label.lstrip("0") if label.isdecimal() else label.casefold()
