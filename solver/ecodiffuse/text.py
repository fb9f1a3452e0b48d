"""Read text files in any usual encoding, and resolve the paths that users type."""

import codecs
import os
import re
import warnings
from contextlib import suppress
from pathlib import Path

from ecodiffuse.errors import InputError, concerning, suggest

MAX_BYTES = 2_000_000_000
"""A text file is held in memory several times over while it is decoded and split."""

_BINARY_SAMPLE_BYTES = 65536
"""This much of the start of a file is enough to tell binary data from text."""
_BYTES_PER_CONTROL = 50
"""A file with more than one control character in this many bytes is binary. Random bytes have one in ten."""
_WIDE_SAMPLE_BYTES = 4096
"""This much of a file without a byte-order mark is searched for the zero bytes of UTF-16 and UTF-32."""
_ZERO_SHARE = 1 / 4
"""Digits and separators make at least this share of high bytes zero, even in a table in another script."""

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip
# The legacy encodings of Windows, in the order in which they are tried if the guess fails.
_CODE_PAGES = [
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256",
    "cp932", "cp949", "cp950", "gb18030",
]  # fmt: skip
_BINARY_SIGNATURES = {
    b"PK\x03\x04": "a workbook (.xlsx, .ods) or a zip archive, not text. Save the sheet as CSV.",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls), not text. Save the sheet as CSV.",
    b"\x1f\x8b": "compressed with gzip. Unpack it first.",
    b"{\\rtf": "rich text (RTF). Save it as plain text.",
}
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 32)])
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# In a TOML string, "data\new.csv" holds a line break where a separator and an n were meant.
_SEPARATORS = str.maketrans({"\\": "/", "\b": "/b", "\f": "/f", "\n": "/n", "\r": "/r", "\t": "/t"})


def locate(typed: str, beside: Path) -> Path:
    """The file that `typed` means in a case file that lies in the directory `beside`."""
    if "\0" in typed:
        raise InputError(f"the path {typed!r} holds a NUL character. Type it again.")
    if os.path.exists(literal := beside / typed):  # noqa: PTH110  Path.exists raises on odd names
        return literal
    path = Path(typed.strip(" ").translate(_SEPARATORS))
    with suppress(RuntimeError):  # ~name, of nobody
        path = path.expanduser()
    return beside / path


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in any usual encoding, with every line end as LF."""
    return read_texts(path)[0]


def read_texts(*paths: str | os.PathLike[str]) -> list[str]:
    """The texts of files that refer to each other, such as a node table and an edge table.

    Those that are not in Unicode are all read in one code page, so that a name is spelled alike in each.
    """
    contents: list[str | bytes] = []
    for path in paths:
        with concerning(path):
            contents.append(_as_unicode(_read_bytes(Path(path))))
    if legacy := {path: data for path, data in zip(paths, contents, strict=True) if isinstance(data, bytes)}:
        page = _code_page(b"\n".join(legacy.values()))
        names = " and ".join(map(str, legacy))
        warnings.warn(
            f"{names}: not UTF-8; read as {page}. If names look wrong, save as UTF-8.", stacklevel=2
        )
    texts = (data if isinstance(data, str) else data.decode(page) for data in contents)
    return [_normalised(text) for text in texts]


def _normalised(text: str) -> str:
    """The text with LF line ends, and without a byte-order mark or the end-of-file character of DOS."""
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError("this is a directory. Name a file in it.")
        if (size := path.stat().st_size) > MAX_BYTES:
            raise InputError(
                f"the file has {size / 1e9:.3g} GB; the limit for text is {MAX_BYTES / 1e9:g} GB."
            )
        if path.is_char_device() or path.is_block_device():
            raise InputError("this is a device. Name a file.")
        return path.read_bytes()
    except FileNotFoundError:
        hint = ""
        with suppress(OSError):
            hint = suggest(path.name, os.listdir(path.parent))  # noqa: PTH208
        hint = hint if hint.endswith("?") else "Check the path."
        raise InputError(f"there is no such file. {hint}") from None
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}.") from None


def _as_unicode(data: bytes) -> str | bytes:
    """The text, or the bytes as they are if they are in a code page."""
    for signature, kind in _BINARY_SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"this is {kind}")
    if wide := _wide_encoding(data):
        try:
            data = data.decode(wide).encode()
        except UnicodeError:
            raise InputError(
                f"this is binary, or {wide.upper()} text that is damaged. Save it as UTF-8."
            ) from None
    start = data[:_BINARY_SAMPLE_BYTES]
    controls = len(start) - len(start.translate(None, _CONTROLS))
    if controls > 1 + len(start) / _BYTES_PER_CONTROL:
        raise InputError("this is a binary file, not text. Save it as plain text.")
    with suppress(UnicodeError):
        return data.decode()
    text = data.decode(errors="surrogateescape")
    invalid_bytes = len(data) - len(text.encode(errors="ignore"))
    valid_non_ascii = len(text) - len(text.encode("ascii", "ignore")) - invalid_bytes
    if valid_non_ascii < invalid_bytes and not data.startswith(codecs.BOM_UTF8):
        return data
    # UTF-8 with a few letters pasted in from an older file.
    return _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or else by where the zero bytes of ASCII letters fall."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    by_offset = [data[offset:_WIDE_SAMPLE_BYTES:4] for offset in range(4)]
    zeros = "".join("0" if column.count(0) > _ZERO_SHARE * len(column) else "x" for column in by_offset)
    patterns = {"x.00": "utf-32-le", "00.x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
    return next((encoding for pattern, encoding in patterns.items() if re.match(pattern, zeros)), None)


def _code_page(data: bytes) -> str:
    """Guess the code page. A wrong guess can change the spelling of names, but never a number."""
    import chardet

    # Digits and ASCII words say nothing about the code page, and would drown the few words that do.
    words = [word for word in dict.fromkeys(re.findall(rb"[@-~\x80-\xff]+", data)) if not word.isascii()]
    guess = chardet.detect(b" ".join(words), include_encodings=_CODE_PAGES)["encoding"]
    for page in filter(None, [guess, *_CODE_PAGES]):
        with suppress(UnicodeError):
            data.decode(page)
            return page
    return "latin-1"
