"""Opening a user's file: its kind, its encoding, and the limits on its size."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal, cast

import numpy as np

from dewitt.schemas.errors import InputError, MissingInputError

MEGABYTE = 2**20
# Sizes apply to a file as stored and again as unpacked.
MAX_EXTRACT_BYTES = 32 * 1024 * MEGABYTE
MAX_WORKBOOK_BYTES = 1024 * MEGABYTE
MAX_TABLE_BYTES = 64 * MEGABYTE
MAX_LINE_BYTES = MEGABYTE
MAX_COLUMNS = 2000
MAX_XML_DEPTH = 50
# Real data shrinks by a factor of 5 to 50.
MAX_PACKING = 500

BLOCK_BYTES = 8 * MEGABYTE

Kind = Literal["text", "xml", "xlsx", "xls", "parquet"]
_SIGNATURES: dict[bytes, Kind] = {
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
    b"PAR1": "parquet",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def too_large(path: Path, limit: int) -> InputError:
    return InputError(
        f"{path}: larger than the limit of {limit // MEGABYTE:,} MB, as stored or unpacked. "
        "Check that it is the right file, or split it."
    )


def check_width(path: Path, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{path}: {columns:,} columns is over the limit of {MAX_COLUMNS:,}. "
            "Remove the columns that are not needed."
        )


def is_packed(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    try:
        with cast(IO[bytes], gzip.open(path)) if is_packed(path) else path.open("rb") as stream:
            yield stream
    except FileNotFoundError:
        raise MissingInputError(f"{path}: no such file. Check the path.") from None
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError(
            f"{path}: the gzip file is cut short or damaged. Fetch it again."
        ) from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check access to it."
        ) from None


def byte_blocks(path: Path, limit: int) -> Iterator[bytes]:
    """The file's bytes, unpacked if it is gzip."""
    with _opened(path) as stream:
        stored, size = path.stat().st_size, 0
        if stored > limit:
            raise too_large(path, limit)
        while block := stream.read(BLOCK_BYTES):
            size += len(block)
            if size > limit:
                raise too_large(path, limit)
            if size > max(MAX_PACKING * stored, MAX_TABLE_BYTES):
                raise InputError(
                    f"{path}: unpacks to over {MAX_PACKING} times its size, which is the limit. "
                    "If it is genuine, unpack it first."
                )
            yield block


def whole_file(path: Path, limit: int) -> io.BytesIO:
    return io.BytesIO(b"".join(byte_blocks(path, limit)))


def kind_of(path: Path) -> Kind:
    """From the content, since files often carry the wrong ending."""
    with _opened(path) as stream:
        start = stream.read(512)
    if not start.strip():
        raise InputError(f"{path}: the file is empty. Check the export.")
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    is_xml = text.startswith((b"<?xml", b"<!", b"<XTbML"))
    return _SIGNATURES.get(start[:4], "xml" if is_xml else "text")


def encoding_of(path: Path, limit: int) -> str:
    """What the file's mark says. With none it is UTF-8, unless most of its bytes beyond ASCII
    make no letter of that."""
    has_other_bytes = False
    for number, block in enumerate(byte_blocks(path, limit)):
        for encoding in (name for mark, name in _MARKS if not number and block.startswith(mark)):
            return encoding
        if not number and b"\0" in block[:4]:
            raise InputError(f'{path}: this is not UTF-8. Set `encoding`, perhaps to "utf-16-le".')
        if not block.isascii():
            text = block.decode(errors="replace")
            strays = text.count("\ufffd")
            if len(text) - len(text.encode("ascii", "ignore")) - strays > strays / 2:
                return "utf-8"
            has_other_bytes = True
    return "cp1252" if has_other_bytes else "utf-8"


def count_of(character: str, block: bytes) -> int:
    """Several times quicker than `bytes.count`, and other threads can run meanwhile."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))


def line_blocks(path: Path, encoding: str, limit: int) -> Iterator[bytes]:
    """The text as UTF-8, in blocks of whole lines that each end in a line feed."""
    decoder = codecs.getincrementaldecoder(encoding)()
    held, rest, first, row = b"", b"", True, 1
    for block in byte_blocks(path, limit):
        try:
            if encoding != "utf-8" or not block.isascii():
                block = decoder.decode(block).encode()
        except UnicodeError as error:
            before = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            raise InputError(
                f"{path}, row {row + before.count(10)}: a character is not {encoding} text. "
                "Retype it, or save the whole file as UTF-8, or set `encoding`."
            ) from None
        row += count_of("\n", block)
        block = rest + (block.removeprefix(codecs.BOM_UTF8) if first else block)
        # A carriage return at the very end may be half of a line ending.
        cut = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
        lines, rest, first = block[:cut], block[cut:], False
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(f"{path}: a line is over the limit of 1 MB. Check that it is a table.")
        if held and lines:
            yield held
        if lines:
            held = lines.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in lines else lines
    # A last line with no ending stays with those before it, so that a footer is seen whole.
    if rest := rest.rstrip(b"\r\x1a\0"):
        held += rest + b"\n"
    if held:
        yield held
