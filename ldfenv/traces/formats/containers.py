"""What kind of file this is, told by its first bytes, and the text or arrays inside it."""

import codecs
import importlib
import io
import re
import zipfile
import zlib
from pathlib import Path

from ldfenv.support.errors import InputError, LimitError
from ldfenv.support.storage.files import PathLike, decode, decode_unicode, read_bytes
from ldfenv.traces.formats import arrays
from ldfenv.traces.formats.workbooks import open_sheet
from ldfenv.traces.layouts.text import TextFile
from ldfenv.traces.lines import Lines
from ldfenv.traces.table import DataTable
from ldfenv.traces.trace import Trace

MAX_MEGABYTES = 1024

_PACKED = {rb"\x1f\x8b": "gzip", rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_UNREAD = {
    rb"\x80[\x02-\x05]": "a pickle, which could run code",
    rb"\x89HDF": "an HDF5 file",
    rb"ARROW1": "a Feather file",
    rb"\x28\xb5\x2f\xfd": "packed with Zstandard",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\x00 ]": "an archive of a kind that is not read",
    rb"PERFILE2": "perf's own record; perf script prints it",
    rb"SQLite format 3": "an SQLite database",
    rb"%PDF-": "a PDF",
    rb"""\s*(\{\s*"[^"\n]*"\s*:|\[\s*[\[{]|\[\s*[\d.]+\s*,[\d.,\s]*(\]\s*)?$)""": "JSON",
    rb"\s*<(\?xml|!DOCTYPE|html|table)": "XML or HTML",
}
_TOML = re.compile(rb"""(?m)^\s*(\[\[\s*users\s*]]|(users|period|system|format)\s*=\s*["'\[]|period\s+=)""")


def is_trace_file(path: PathLike) -> bool:
    """Tell a file of measurements from a scenario file.

    Arguments:
        path: Of the file.

    Returns:
        Whether it exists, and is not a scenario file.
    """
    try:
        path = Path(path).expanduser()
        if path.suffix.lower() == ".toml" or not path.is_file():
            return False
        with path.open("rb") as file:
            return not _TOML.search(file.read(1 << 20).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe"))
    except (OSError, ValueError, RuntimeError):
        return False


def contents(path: Path, trace: Trace) -> DataTable | TextFile:
    """A table if the file holds arrays, and otherwise its text."""
    data = _unpacked(read_bytes(path, MAX_MEGABYTES))
    if data.startswith(b"PK\x03\x04"):
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
                _check_size(sum(member.file_size for member in members))
                files = {member.filename: archive.read(member) for member in members}
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
            raise InputError(f"the archive is damaged or locked: {error}") from None
        if "[Content_Types].xml" in files or "content.xml" in files:
            return open_sheet(data, files, trace)
        if files and all(name.endswith(".npy") for name in files):
            return arrays.from_npz({name.removesuffix(".npy"): file for name, file in files.items()}, trace.sheet)
        data = files[arrays.choose_part(list(files), trace.sheet, "file")]
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        return open_sheet(data, {}, trace)
    elif trace.sheet is not None:
        raise InputError("only a workbook or an archive has sheets. Remove the key sheet.")
    if data.startswith(b"\x93NUMPY"):
        return arrays.from_npy(data)
    if data.startswith(b"PAR1") and b"\0" in data:
        return arrays.from_parquet(data)
    for start, kind in _UNREAD.items():
        if re.match(start, data[:1000].removeprefix(codecs.BOM_UTF8)):
            raise InputError(f"this is {kind}. Save the values as CSV.")
    lines = Lines.of(_text(path, data, trace.encoding), f"Reading {path.name}")
    del data  # a large file's bytes need not stay in memory while it is laid out
    return TextFile(lines, trace)


def _check_size(size: int) -> None:
    if size > MAX_MEGABYTES << 20:
        raise LimitError(f"the file unpacks to more than the limit of {MAX_MEGABYTES:,} MB")


def _unpacked(data: bytes) -> bytes:
    module = next((name for start, name in _PACKED.items() if re.match(start, data)), None)
    if module is None:
        return data
    library = importlib.import_module(module)
    unpacked = io.BytesIO()
    try:
        with library.open(io.BytesIO(data)) as file:
            while chunk := file.read(1 << 20):
                _check_size(unpacked.tell() + len(chunk))
                unpacked.write(chunk)
    except (OSError, EOFError, zlib.error, getattr(library, "LZMAError", OSError)) as error:
        raise InputError(f"the packed file is damaged or cut short: {error}") from None
    return unpacked.getvalue()


def _text(path: Path, data: bytes, encoding: str | None) -> bytes:
    """Digits and delimiters are the same bytes in UTF-8 and in the code pages, so most files need no decoding here."""
    if b"\0" not in data and (not encoding or data.isascii()):
        return data
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE))
    if b"\0" in data and not wide and not re.search(rb"(?s)(\0[\t-~]){3}", data[:1000]):
        raise InputError("this is not a text file, nor any other kind that is read. Save the values as CSV.")
    text = decode_unicode(path, data)
    return (decode(path, data, encoding or "utf-8") if text is None else text).encode()
