"""The .bifatlas file: a ZIP archive of one JSON document and one store of arrays. Opening it runs no code."""

import io
import json
import zipfile
import zlib
from functools import partial
from pathlib import Path
from typing import Any

from bifatlas.diagrams.files import schema
from bifatlas.diagrams.files.codecs import Invalid, Reader, Writer, require
from bifatlas.errors import FileError, InputError
from bifatlas.systems.expressions.checks import brief
from bifatlas.version import __version__

HEADER, DOCUMENT, ARRAYS = "header.json", "result.json", "arrays.bin"
MOST_BYTES = {HEADER: 10_000, DOCUMENT: 200_000_000, ARRAYS: 2_000_000_000}  # of each member, unpacked
ALWAYS_ALLOWED = 5_000_000


def read_archive(path: Path) -> Any:
    """The result in a file."""
    try:
        return _read(path)
    except FileError:
        raise
    except (OSError, ValueError) as error:
        raise FileError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None


def to_archive(result: Any) -> bytes:
    """The bytes of a result's file. Equal results give equal bytes."""
    writer = Writer(schema.RECORDS)
    try:
        document = {"result": schema.VALUE.write(writer, result), "objects": writer.objects}
        _restore(document, arrays := bytes(writer.arrays))  # a file that would not load must fail now, not in a year
    except (Invalid, RecursionError) as error:
        raise InputError(f"This cannot be saved in a .bifatlas file: {error}.") from None
    members = {
        HEADER: json.dumps({"format": schema.FORMAT, "bifatlas": __version__}).encode(),
        DOCUMENT: json.dumps(document, separators=(",", ":")).encode(),
        ARRAYS: arrays,
    }
    for packing in (zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED):  # the second, if the first shrinks it past belief
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            for name, content in members.items():  # floating-point numbers would hardly shrink
                archive.writestr(zipfile.ZipInfo(name), content, packing if name == DOCUMENT else zipfile.ZIP_STORED)
        if all(len(content) <= _limit(name, buffer.tell()) for name, content in members.items()):
            return buffer.getvalue()
    raise InputError("This is too large for one .bifatlas file. Save its parts, or give a sweep a folder.")


def _limit(name: str, file_size: int) -> int:
    """The most that a member may unpack to, so that a small file cannot claim a great deal of memory."""
    return min(MOST_BYTES[name], ALWAYS_ALLOWED + 30 * file_size)


def _restore(document: dict[str, Any], arrays: bytes) -> Any:
    require(isinstance(document.get("objects"), list) and "result" in document, "it holds no result")
    reader = Reader(schema.RECORDS, arrays)
    for entry in document["objects"]:
        reader.add(entry)
    return schema.VALUE.read(reader, document["result"])


def _read(path: Path) -> Any:
    with path.open("rb") as file:
        if not b"PK".startswith(file.read(2)):
            raise FileError(f"{path} is not a .bifatlas file. For a model's file, use read_model.")
        try:
            with zipfile.ZipFile(file) as archive:
                member = partial(_member, archive, file.seek(0, io.SEEK_END))
                version = _format(path, json.loads(member(HEADER)))
                document, arrays = json.loads(member(DOCUMENT)), member(ARRAYS)
            require(isinstance(document, dict), "it holds no result")
            for older in range(version, schema.FORMAT):
                document = schema.MIGRATIONS[older](document)
            return _restore(document, arrays)
        except zipfile.BadZipFile as error:
            cause = "it is cut short, or its index is lost" if "not a zip" in str(error) else str(error)
        except (ValueError, EOFError, RuntimeError, zlib.error) as error:
            cause = str(error) or "it is cut short"
    raise FileError(f"{path} is damaged: {cause.rstrip('.')}.")


def _format(path: Path, header: Any) -> int:
    """The file's format. Every format has this header, so that a newer file is never mistaken for a damaged one."""
    version = header.get("format") if isinstance(header, dict) else None
    if type(version) is not int or version < 1:
        raise Invalid("its header names no format")
    if version > schema.FORMAT:
        raise FileError(
            f"{path} has format {brief(version)}, from bifatlas {brief(header.get('bifatlas'))}. This is bifatlas "
            f"{__version__}, which reads formats up to {schema.FORMAT}: upgrade it."
        )
    return version


def _member(archive: zipfile.ZipFile, file_size: int, name: str) -> bytes:
    require(name in archive.namelist(), f"it holds no {name}, so it may not be a .bifatlas file at all")
    info = archive.getinfo(name)
    require(info.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), f"{name} is packed in an unknown way")
    limit = _limit(name, file_size)  # judged before anything is unpacked
    require(info.file_size <= limit, f"{name} claims {info.file_size:,} bytes, and the limit is {limit:,}")
    with archive.open(info) as member:
        return member.read(info.file_size + 1)  # a bounded read: the claim itself may be false
