"""Digests of iotsim's source, so that cached code and runs are reused only by the same code."""

import hashlib
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent


def source_files(*patterns: str) -> list[Path]:
    """Return the package's files that match the glob patterns."""
    return [path for each in patterns for path in sorted(PACKAGE.glob(each), key=Path.as_posix)]


@cache
def source_digest(*patterns: str) -> str:
    digest = hashlib.sha256()
    for path in source_files(*patterns):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
