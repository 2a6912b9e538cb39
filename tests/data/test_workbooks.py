import datetime
import gzip
import io
import zipfile

import openpyxl
import pytest

from fitkit import limits
from fitkit.data import fingerprint, model_frame
from fitkit.errors import InputError

TABLE = [["subject", "rt"], [1, 1.234], [2, 0.1]]


def workbook(edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book.worksheets[0])
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def test_a_workbook_holds_the_same_data_as_its_csv(read):
    rows = [
        ["day", "ok", "n", "rt", "id"],
        [datetime.date(2024, 1, 2), True, 1, 1.234, "a"],
        [datetime.datetime(2024, 1, 3, 9, 30), False, "2", "0,5", None],
    ]
    frame = read(workbook(data=[["Pilot"], [], *([None, *row] for row in rows)])).frame
    text = "day,ok,n,rt,id\n2024-01-02,TRUE,1,1.234,a\n2024-01-03 09:30,FALSE,2,0.5,\n"
    assert fingerprint(frame) == fingerprint(read(text).frame)
    assert frame.dtypes.tolist() == read(text).frame.dtypes.tolist()


def test_the_sheet_with_a_table_is_chosen_and_named(read):
    content = workbook(about=[["Notes"], ["None yet"]], trials=TABLE)
    table = read(content)
    assert table.frame["rt"].tolist() == [1.234, 0.1]
    assert "'trials', and not 'about'" in table.notes[0]
    with pytest.raises(InputError, match="Did you mean 'trials'"):
        read(content, sheet="trial")


def test_sheets_with_the_same_columns_need_a_choice(read):
    content = workbook(raw=TABLE, clean=TABLE[:2])
    with pytest.raises(InputError, match=r"'raw' and 'clean'.*--sheet"):
        read(content)
    assert [len(read(content, sheet=sheet).frame) for sheet in ("CLEAN", "2", 1)] == [1, 1, 2]


def test_messages_count_rows_as_the_spreadsheet_does(read):
    frame = read(workbook(data=[[], [], *TABLE, [3, "late"]])).frame
    with pytest.raises(InputError, match="row 6, column 'rt'"):
        model_frame(frame)["rt"]


def test_a_merged_label_counts_for_each_row(read):
    table = read(workbook(lambda sheet: sheet.merge_cells("A2:A3"), data=TABLE))
    assert table.frame["subject"].tolist() == [1, 1]
    assert "merged" in table.notes[0]


def test_a_far_cell_is_refused_but_far_formatting_is_not(read):
    def format_corner(sheet):
        sheet["XFD1048576"].number_format = "0.00"

    with pytest.raises(InputError, match="stray cells"):
        read(workbook(lambda sheet: sheet.cell(1_048_576, 16_384, 1), data=TABLE))
    assert len(read(workbook(format_corner, data=TABLE)).frame) == 2


def edited(content, part, old, new):
    source = zipfile.ZipFile(io.BytesIO(content))
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in source.namelist():
            text = source.read(name).decode()
            archive.writestr(name, text.replace(old, new) if part in name else text)
    return stream.getvalue()


def test_cells_without_addresses_are_measured_too(read):
    cell = "<c><v>1</v></c>"
    rows = f"<row>{cell * 5000}</row>{'<row/>' * 5000}<row>{cell}</row></sheetData>"
    with pytest.raises(InputError, match="stray cells"):
        read(edited(workbook(data=TABLE), "sheet1", "</sheetData>", rows))


def test_a_shared_text_counts_for_each_cell_that_uses_it(read):
    rows = '<row><c t="s"><v>0</v></c></row>' * 2000 + "</sheetData>"
    stream = io.BytesIO(edited(workbook(data=[[1]]), "sheet1", "</sheetData>", rows))
    with zipfile.ZipFile(stream, "a") as archive:
        archive.writestr("xl/SharedStrings.xml", f"<sst><si><t>{'x' * 10**6}</t></si></sst>")
    with pytest.raises(InputError, match="when unpacked"):
        read(stream.getvalue())


def test_archives_are_measured_before_they_are_unpacked(read, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", limits.UNPACKED_BYTES._replace(most=100_000))
    with zipfile.ZipFile(stream := io.BytesIO(workbook(data=TABLE)), "a", 8) as archive:
        archive.writestr("xl/padding.xml", " " * 200_000)
    for content in (stream.getvalue(), gzip.compress(b"1\n" * 100_000)):
        with pytest.raises(InputError, match="unpacked, and the limit is 100,000"):
            read(content)


@pytest.mark.parametrize("limit", ["FILE_BYTES", "ROWS", "COLUMNS", "CELLS"])
def test_size_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, getattr(limits, limit)._replace(most=2))
    with pytest.raises(InputError, match=r"trials\.csv has .* the limit is 2\."):
        read("a,b,c\n1,2,3\n4,5,6\n")
