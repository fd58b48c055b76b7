"""A user's file as bytes or lines of text: bounded, unpacked if it is gzip, and in whatever encoding it was saved."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from motelife.errors import InputError
from motelife.files.size_limits import MAX_LINE_CHARS, MAX_ROWS, MEGABYTE

_CHUNK_BYTES = 1 << 20
# UTF-32 first, because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """The limit holds both before and after unpacking."""
    with _reading(path):
        with path.open("rb") as file:
            data = _read_within(file, limit_bytes, f"{path} is larger")
        if data.startswith(b"\x1f\x8b"):
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
                return _read_within(packed, limit_bytes, f"{path} unpacks to more")
        return data


def read_text(path: Path, limit_bytes: int) -> str:
    return decode(read_bytes(path, limit_bytes), path)


def decode(data: bytes, path: Path) -> str:
    with _reading(path):
        return _text_stream(data).read().lstrip("\ufeff")


def lines_of(data: bytes, path: Path) -> Iterator[str]:
    """Each line with its ending, which is always "\\n"."""
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_ROWS:
        raise InputError(f"{path} has more than {MAX_ROWS:,} lines, which is the limit.")
    with _reading(path):
        stream = _text_stream(data)
        for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_CHARS + 1), ""), start=1):
            if len(line) > MAX_LINE_CHARS:
                raise InputError(f"{path}, line {number}: a line may have at most {MAX_LINE_CHARS:,} characters.")
            yield line


def opening_of(data: bytes) -> str:
    """The first few lines, to tell formats apart."""
    return data[:8192].decode(_encoding_of(data[:8192]), errors="replace").lstrip("\ufeff \t\r\n")


def too_large(excess: str, limit_bytes: int) -> InputError:
    return InputError(f"{excess} than {limit_bytes // MEGABYTE} MB, the limit for this kind of file.")


def _read_within(file: io.BufferedIOBase, limit_bytes: int, excess: str) -> bytes:
    data = io.BytesIO()
    while chunk := file.read(_CHUNK_BYTES):
        data.write(chunk)
        if data.tell() > limit_bytes:
            raise too_large(excess, limit_bytes)
    return data.getvalue()


def _text_stream(data: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(data), encoding=_encoding_of(data), newline=None)


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Digits and separators are ASCII, so in UTF-16 every other byte of a table is nearly always zero.
    head = data[:2000]
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(head) // 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _CHUNK_BYTES):
            decoder.decode(data[start : start + _CHUNK_BYTES])
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error}).") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.") from None
    except ValueError as error:  # a name that no file can have
        raise InputError(f"Cannot read {path}: {error}.") from None
