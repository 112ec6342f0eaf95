"""Bytes to text, whichever encoding they were saved in."""

import codecs
import re

from tocsin.domain.errors import InputError
from tocsin.formats.compression import GZIP_MAGIC
from tocsin.formats.quoting import quote

# The mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_NOT_TEXT = {
    GZIP_MAGIC: "gzip data: unpack it, or send it with Content-Encoding: gzip",
    b"PK\x03\x04": "a workbook or a zip archive: save the table as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the table as CSV",
    b"PAR1\x15": "a Parquet file: save the table as CSV",
    b"\x28\xb5\x2f\xfd": "Zstandard data: unpack it first",
    b"\xfd7zXZ": "xz data: unpack it first",
    b"BZh91AY": "bzip2 data: unpack it first",
}
# Python's codecs include some, such as punycode, that no request should be able to choose.
_CHARSETS = re.compile(
    r"utf-?(8|16|32)(-?[lb]e)?|(us-)?ascii|latin-?1|iso-?8859-[0-9]{1,2}|(windows-|cp)[0-9]{3,4}"
    r"|shift.jis|euc-(jp|kr)|gbk|gb2312|gb18030|big5|koi8-[ru]"
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)
}


def decode_body(data: bytes, charset: str | None) -> str:
    """Nobody would see a guess about a request, so a code page has to be declared."""
    encoding = _evident_encoding(data) or charset or "utf-8"
    if not _CHARSETS.fullmatch(encoding):
        raise InputError(f"the charset {quote(encoding)} is not supported: send UTF-8")
    return _decode(data, encoding, "send UTF-8, or name the charset in Content-Type")


def decode_file(data: bytes, notes: list[str], declared: str | None = None) -> str:
    """Undeclared bytes that are not UTF-8 are taken as Windows-1252, with a note."""
    if encoding := _evident_encoding(data):
        return _decode(data, encoding, "save the file as UTF-8")
    if declared is not None:
        return _decode(data, declared, "give --encoding the file's own, such as cp1251 or gbk")
    text = data.decode("utf-8", "surrogateescape")
    if stray := _STRAY_BYTE.search(text):
        text = text.translate(_WINDOWS_1252)
        start = text.rfind("\n", 0, stray.start()) + 1
        line = text.count("\n", 0, start) + 1
        shown = text[max(start, stray.start() - 20) : stray.end() + 20].splitlines()[0]
        notes.append(
            f"not UTF-8, so read as Windows-1252 (line {line}: {quote(shown)}); "
            "if that looks wrong, give --encoding"
        )
    return _tidy(text)


def _evident_encoding(data: bytes) -> str | None:
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"this is not text but {what}")
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Digits and punctuation in UTF-16 leave a zero in every other byte.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if abs(even - odd) > len(data[:400]) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(data: bytes, encoding: str, fix: str) -> str:
    try:
        return _tidy(data.decode(encoding))
    except UnicodeDecodeError as error:
        lines = data[: error.start].decode(encoding, "replace").split("\n")
        raise InputError(
            f"line {len(lines)}, column {len(lines[-1]) + 1}: "
            f"byte 0x{data[error.start]:02x} is not valid {encoding.upper()}: {fix}"
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"the charset {quote(encoding)} is not supported: {fix}") from None


def _tidy(text: str) -> str:
    """Drop byte-order marks, also where files were joined, and the DOS end-of-file mark."""
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n").removesuffix("\x1a")
