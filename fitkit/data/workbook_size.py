"""Measuring an xlsx file before it is opened.

A few kilobytes can ask for any amount of memory: the workbook reader fills the whole rectangle
of a sheet and copies a shared text for each cell, and it ends the process when memory runs out.
"""

import re
import zipfile
from collections.abc import Iterator

from fitkit import limits
from fitkit.errors import InputError

_BLOCK_BYTES = 1 << 22
_SHARED_TEXTS = "xl/sharedstrings.xml"
_CELL = re.compile(rb"<(?:\w+:)?c[\s/>]")
_ROW = re.compile(rb"<(?:\w+:)?row[\s/>]")
_EMPTY_CELL = re.compile(rb"<(?:\w+:)?c\s[^<>]*/>")
_CELL_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)(\d{1,18})""")
_ROW_ADDRESS = re.compile(rb"""\sr\s*=\s*["'](\d{1,18})""")
_SHARED_TEXT_END = re.compile(rb"</(?:\w+:)?si>|<(?:\w+:)?si/>")
_SHARED_TEXT_USE = re.compile(rb"""\st=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,18})""")


def check_archive(archive: zipfile.ZipFile, name: str) -> None:
    parts = archive.infolist()
    unpacked = sum(part.file_size for part in parts)
    limits.check_limit(limits.UNPACKED_BYTES, unpacked, name)
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(
            f"{name} is an archive, but not an xlsx workbook. Unpack it, or save the table as "
            "xlsx or CSV."
        )
    if damaged := archive.testzip():  # its checksums also prove the stated sizes
        raise zipfile.BadZipFile(f"{damaged} is damaged")
    long_texts = _long_texts(archive)
    for part in parts:
        extent = _Extent()
        for block in _whole_tags(archive, part):
            extent.add(block)
            limits.check_limit(limits.SHEET_CELLS, extent.cells, f"A sheet of {name}")
            for index in _SHARED_TEXT_USE.findall(block) if long_texts else ():
                unpacked += long_texts.get(int(index), 0)
            limits.check_limit(limits.UNPACKED_BYTES, unpacked, name)


class _Extent:
    """The rectangle that a sheet's cells span, from A1."""

    def __init__(self) -> None:
        self._rows = self._columns = self._rows_seen = self._in_row = 0

    @property
    def cells(self) -> int:
        return self._rows * self._columns

    def add(self, block: bytes) -> None:
        self._rows_seen += len(_ROW.findall(block))
        filled = _EMPTY_CELL.sub(b"", block)  # cells that are only formatted cost nothing
        addresses = _CELL_ADDRESS.findall(filled)
        if addresses:
            letters, numbers = map(set, zip(*addresses, strict=True))
            self._rows = max(self._rows, *map(int, numbers))
            self._columns = max(self._columns, *map(_column_number, letters))
        if len(_CELL.findall(filled)) > len(addresses):  # then a cell follows the one before it
            counts = [len(_CELL.findall(row)) for row in _ROW.split(block)]
            counts[0] += self._in_row
            self._in_row = counts[-1]
            self._rows = max(self._rows, self._rows_seen, *map(int, _ROW_ADDRESS.findall(block)))
            self._columns = max(self._columns, *counts)


def _long_texts(archive: zipfile.ZipFile) -> dict[int, int]:
    """The size of each shared text that is larger than a cell's own markup, by its index."""
    sizes, index, size = {}, 0, 0
    for part in archive.infolist():
        for block in _whole_tags(archive, part) if part.filename.lower() == _SHARED_TEXTS else ():
            *ended, rest = _SHARED_TEXT_END.split(block)
            for text in ended:
                if size + len(text) > 200:
                    sizes[index] = size + len(text)
                index, size = index + 1, 0
            size += len(rest)
    return sizes


def _whole_tags(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[bytes]:
    with archive.open(part) as stream:
        rest = b""
        while block := stream.read(_BLOCK_BYTES):
            end = block.rfind(b">") + 1 or len(block)
            yield rest + block[:end]
            rest = block[end:]


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**place for place, code in enumerate(letters.upper()[:9][::-1]))
