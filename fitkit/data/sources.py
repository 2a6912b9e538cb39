"""Telling what kind of file the data is, by its content: extensions often lie."""

import gzip
import io
import zlib
from pathlib import Path

import pandas as pd

from fitkit import limits
from fitkit.data.delimited import read_delimited
from fitkit.data.encoding import decode
from fitkit.data.grid import Grid, check_shape
from fitkit.data.options import ReadOptions
from fitkit.errors import InputError, did_you_mean
from fitkit.wording import quoted

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BLOCK_BYTES = 1 << 24
_OTHER_KINDS = {
    (b"MATLAB 5", b"MATLAB 7"): "a MATLAB file. Save the table with writetable(T, 'data.csv')",
    (b"RDX", b"X\n\0\0"): "an R file. Save the table with write.csv(d, 'data.csv')",
    (b"$FL2", b"$FL3"): "an SPSS file. Export it as CSV or xlsx",
    (b"<stata_dta>",): "a Stata file. Save it with export delimited",
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): "a netCDF or HDF5 file, like a stored fit. Give a table",
    (b"\x93NUMPY", b"\x80\x04", b"\x80\x05"): "a NumPy or pickle file. Save the table as CSV",
    (b'{"', b"{\n", b"{\r", b"[{", b"[\n", b"[\r"): "JSON. Save the table as CSV",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "HTML or XML. Save the table as CSV or xlsx",
    (b"version https://git-lfs",): "a Git LFS pointer. Fetch the data with git lfs pull",
}


def open_source(path: Path, options: ReadOptions, notes: list[str]) -> Grid | pd.DataFrame:
    """The file's cells, or a DataFrame where the format has types of its own."""
    name = path.name
    raw = read_bytes(path, "data file", limits.FILE_BYTES)
    if raw.startswith(b"\x1f\x8b"):
        raw = _gunzip(raw, name)
    if raw.startswith(_WORKBOOKS):
        from fitkit.data.workbook import read_workbook

        return read_workbook(raw, options.sheet, name, notes)
    if options.sheet is not None:
        raise InputError(f"{name} is not a workbook, so it has no sheets. Leave --sheet out.")
    if raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or b"\0" in raw[:200]):
        return _read_parquet(raw, name)
    for starts, kind in _OTHER_KINDS.items():
        if raw.startswith(starts):
            raise InputError(f"{name} is {kind}.")
    text = decode(raw, options.encoding, name, notes)
    del raw
    return read_delimited(text, options.separator, name, notes)


def read_bytes(path: Path, kind: str, limit: limits.Limit) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name one {kind}.")
        limits.check_limit(limit, path.stat().st_size, path.name)
        blocks: list[bytes] = []
        with path.open("rb") as stream:  # a pipe has no size to check beforehand
            while block := stream.read(_BLOCK_BYTES):
                blocks.append(block)
                limits.check_limit(limit, sum(map(len, blocks)), path.name)
        return b"".join(blocks)
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*")] if path.parent.is_dir() else []
        hint = did_you_mean(path.name, beside) or " Check the name and the folder."
        raise InputError(f"The {kind} {path} does not exist.{hint}") from None
    except OSError as error:
        raise InputError(
            f"The {kind} {path} cannot be read: {error.strerror}. Check its permissions, and "
            "close it in any program that locks it."
        ) from None


def _gunzip(raw: bytes, name: str) -> bytes:
    try:
        size = 0
        with gzip.open(io.BytesIO(raw)) as stream:  # measured first, in constant memory
            while block := stream.read(_BLOCK_BYTES):
                size += len(block)
                limits.check_limit(limits.UNPACKED_BYTES, size, name)
        return gzip.decompress(raw)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{name} is a damaged gzip file. Copy or compress it again.") from None


def _read_parquet(raw: bytes, name: str) -> pd.DataFrame:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{name} is a Parquet file, which needs pyarrow. Run: pip install pyarrow"
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(raw))
        about = file.metadata
        check_shape(about.num_rows, about.num_columns, name)
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.check_limit(limits.UNPACKED_BYTES, size, name)
        return file.read().to_pandas(date_as_object=False)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(
            f"{name} is a damaged Parquet file ({quoted(error, 80)}). Copy or save it again."
        ) from None
