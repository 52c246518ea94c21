"""The spellings of one id."""

import base64
import re


def as_hex(label: str) -> str:
    """An EUI in hexadecimal, if it is in base64 as ChirpStack 3 writes it. Other ids are kept."""
    encoded = re.fullmatch(r"[A-Za-z0-9+/]{10}[AEIMQUYcgkosw048]=", label)
    return base64.b64decode(label).hex() if encoded else label


def loosely(label: str) -> str:
    """An id without what a spreadsheet or a typist changes."""
    label = as_hex(label)
    return label.lstrip("0") if label.isdecimal() else label.casefold()
