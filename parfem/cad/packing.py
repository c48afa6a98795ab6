"""A CAD file's text out of its gzip or zip archive. Programs write either under the name .stpZ."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path

from parfem.parallel.errors import InputError
from parfem.readers.faults import damaged
from parfem.readers.formats import geometry_suffix


def unpacked(data: bytes) -> bytes:
    """Data that is not packed is returned as it is."""
    try:
        if data.startswith(b"\x1f\x8b"):
            return gzip.decompress(data)
        if data.startswith(b"PK\x03\x04"):
            return _only_model(zipfile.ZipFile(io.BytesIO(data)))
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile):
        raise damaged("it cannot be unpacked") from None
    return data


def _only_model(archive: zipfile.ZipFile) -> bytes:
    # macOS adds a hidden twin of each file.
    files = [name for name in archive.namelist() if not name.endswith("/") and not Path(name).name.startswith(".")]
    models = files if len(files) == 1 else [name for name in files if geometry_suffix(Path(name))]
    if len(models) != 1:
        raise InputError(f"this is an archive of {len(models)} CAD models. Unpack it, and give the one that you mean.")
    return archive.read(models[0])
