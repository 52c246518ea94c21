import gzip
import tracemalloc
from pathlib import Path

import pytest

from iotsim.errors import InputError
from iotsim.importers.formats.decoding import MAX_DATA_BYTES, decode, read_bytes

NAME = Path("sample.csv")
PACKED = gzip.compress(bytes(range(256)) * 4)


def saved(tmp_path, content):
    path = tmp_path / NAME
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_limit_applies_to_the_unpacked_size(tmp_path, pack):
    path = saved(tmp_path, pack(b"a" * 1000))
    assert read_bytes(path, 1000) == b"a" * 1000
    with pytest.raises(InputError, match="larger than the limit"):
        read_bytes(path, 999)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"sample\.csv: no such file"):
        read_bytes(tmp_path / NAME, 10)
    with pytest.raises(InputError, match="is a folder"):
        read_bytes(tmp_path, 10)


@pytest.mark.parametrize("content", [PACKED[:2], PACKED[:-30], PACKED[:40] + b"?" + PACKED[41:]])
def test_damaged_gzip_is_refused(tmp_path, content):
    with pytest.raises(InputError, match="corrupt or cut short"):
        read_bytes(saved(tmp_path, content), 5000)


def test_a_trailer_that_understates_the_size_does_not_exhaust_memory(tmp_path):
    path = saved(tmp_path, gzip.compress(bytes(1_000_000)) * 100)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 50 MB once unpacked"):
            read_bytes(path, 50_000_000)
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


def test_a_trailer_over_the_limit_is_refused_without_unpacking(tmp_path):
    path = saved(tmp_path, PACKED[:10] + bytes(3_000_000) + (3 * 10**9).to_bytes(4, "little"))
    with pytest.raises(InputError, match="limit of 2 GB"):
        read_bytes(path, MAX_DATA_BYTES)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_newlines_give_one_text(encoding, newline):
    text = "id,x\nGenève €,1\n"
    assert decode(text.replace("\n", newline).encode(encoding), NAME) == text


def test_a_named_encoding_is_used_and_checked():
    assert decode("Łódź".encode("cp1250"), NAME, "cp1250") == "Łódź"
    with pytest.raises(InputError, match="line 2: byte 0xe9 is not valid utf-8"):
        decode(b"id\n\xe9", NAME, "utf-8")
    with pytest.raises(InputError, match="not a usable encoding"):
        decode(b"id", NAME, "martian")


@pytest.mark.parametrize(
    ("raw", "kind"),
    [(b"PK\x03\x04...", "xlsx"), (b"PAR1\x15\x04", "Parquet"), (bytes(range(256)), "binary")],
)
def test_binary_files_are_called_what_they_are(raw, kind):
    with pytest.raises(InputError, match=kind):
        decode(raw, NAME)
