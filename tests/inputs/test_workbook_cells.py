"""Errors and formulas that were never calculated, in every format of workbook."""

import io
import re
import struct
import zipfile
from contextlib import nullcontext
from dataclasses import dataclass

import openpyxl
import pytest
import xlsxwriter
import xlwt

import sweep
from sweep import InputError

pytestmark = pytest.mark.filterwarnings("error")
CODES = {"#N/A": 42, "#DIV/0!": 7}


@dataclass
class Formula:
    saved: float | str = 0


def cells(rows):
    return [(r, c, value) for r, row in enumerate(rows) for c, value in enumerate(row) if value is not None]


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def edited(data, pattern, replacement):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    changed = {name: re.sub(pattern, replacement, content) for name, content in parts.items()}
    assert changed != parts
    return zipped(changed)


def xlsx(sheets, calculated, mode="auto"):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        book.set_calc_mode(mode)
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for row, column, value in cells(rows):
                if isinstance(value, Formula):
                    sheet.write_formula(row, column, "=1", None, value.saved)
                elif value in CODES:
                    sheet.write_formula(row, column, "=2", None, value)
                else:
                    sheet.write(row, column, value)
    data = file.getvalue()
    return edited(data, rb' fullCalcOnLoad="1"|<f>2</f>', b"") if calculated else data


def xlsm(sheets, calculated):
    kind = b"vnd.ms-excel.sheet.macroEnabled.main"
    return edited(xlsx(sheets, calculated), rb"vnd[\w.-]+sheet\.main", kind)


def xls(sheets, calculated):
    book, saved = xlwt.Workbook(), []
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for row, column, value in cells(rows):
            if isinstance(value, Formula):
                sheet.write(row, column, xlwt.Formula("1"))
                saved.append(value.saved)
            elif value in CODES:
                sheet.row(row).set_cell_error(column, CODES[value])
            else:
                sheet.write(row, column, value)
    book.save(file := io.BytesIO())
    data = file.getvalue()
    for value in saved if calculated or any(saved) else ():
        result = (
            struct.pack("<HB3xH", 2, CODES[value], 0xFFFF) if value in CODES else struct.pack("<d", value)
        )
        data = data.replace(b"\3\0\0\0\0\0\xff\xff", result, 1)
    if calculated:  # Excel's RecalcId takes the start of the record with the author's name.
        signed = struct.pack("<HHIIHH", 0x1C1, 8, 0x1C1, 191029, 0x5C, 100)
        data = re.sub(rb"(?s)\x5c\0\x70\0.{12}", lambda _: signed, data, count=1)
    return data


def record(kind, body=b""):
    assert len(body) < 128
    return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(body)]) + body


def wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def binary_cell(row, column, value):
    is_formula = isinstance(value, Formula)
    value, formula = (value.saved, struct.pack("<HIBHI", 0, 3, 0x1E, 1, 0)) if is_formula else (value, b"")
    if value in CODES:
        kind, body = 11 if is_formula else 3, bytes([CODES[value]])
    elif isinstance(value, str):
        kind, body = 8 if is_formula else 6, wide(value)
    else:
        kind, body = 9 if is_formula else 5, struct.pack("<d", value)
    return record(0, struct.pack("<I13x", row)) + record(kind, struct.pack("<I4x", column) + body + formula)


def xlsb(sheets, calculated):
    parts, entries, links = {}, b"", ""
    for number, (title, rows) in enumerate(sheets.items(), 1):
        start = record(129) + record(148, struct.pack("<4I", 0, len(rows), 0, 30)) + record(145)
        body = b"".join(binary_cell(*cell) for cell in cells(rows))
        parts[f"xl/worksheets/sheet{number}.bin"] = start + body + record(146) + record(130)
        entries += record(156, struct.pack("<II", 0, number) + wide(f"rId{number}") + wide(title))
        links += LINK.format(f"rId{number}", "worksheet", f"worksheets/sheet{number}.bin")
    settings = record(157, struct.pack("<IIIdIH", 191029, 1, 100, 0.001, 1, 0x6A if calculated else 0x6B))
    parts["xl/workbook.bin"] = record(131) + record(143) + entries + record(144) + settings + record(132)
    parts["xl/_rels/workbook.bin.rels"] = f"<Relationships>{links}</Relationships>"
    link = LINK.format("rId1", "officeDocument", "xl/workbook.bin")
    return zipped(parts | {"_rels/.rels": f"<Relationships>{link}</Relationships>"})


LINK = (
    '<Relationship Id="{}" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/{}" '
    'Target="{}"/>'
)
every_format = pytest.mark.parametrize("write", [xlsx, xlsm, xlsb, xls])


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "book").write_bytes(data)
        return {name: own.values.tolist() for name, own in sweep.read_table(tmp_path / "book").items()}

    return read


@every_format
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[1, 2], ["#N/A", "#N/A"], [3, 4]], "A3 holds the error '#N/A'"),
        ([[1, 2], [Formula("#DIV/0!")] * 2], "A3 holds the error '#DIV/0!'"),
        ([[1, "x"], [2, "#N/A"]], "B3 holds the error"),
        ([[1, 2], [3, 4, *[None] * 25, "#N/A"]], "AB3 holds the error"),
    ],
)
def test_an_error_is_refused_by_its_address(read, write, rows, message):
    with pytest.raises(InputError, match=f"Sheet 'R&D': cell {message}"):
        read(write({"Notes": [["Read me"]], "R&D": [["a", "b"], *rows]}, calculated=True))


@every_format
def test_a_formula_that_was_never_calculated_is_refused(read, write):
    with pytest.raises(
        InputError, match=r"Sheet 'Sets': cell B3 holds .*a formula that was never calculated"
    ):
        read(write({"Sets": [["a", "b"], [1, 2], [3, Formula()]]}, calculated=False))


@every_format
def test_calculated_formulas_are_read_even_if_zero(read, write):
    sheets = {"Sets": [["a", "b"], [1, Formula(2.5)], [Formula(0), Formula(0)]]}
    assert read(write(sheets, calculated=True)) == {"a": [1, 0], "b": [2.5, 0]}


@every_format
def test_values_that_await_recalculation_are_read_with_a_warning(read, write):
    place = "formulas" if write in (xls, xlsb) else "cell A3 of sheet 'Sets',"
    with pytest.warns(UserWarning, match=f"{place} may be out of date"):
        assert read(write({"Sets": [["a"], [1], [Formula(2.5)]]}, calculated=False)) == {"a": [1, 2.5]}
    with pytest.raises(InputError, match=r"cell A3.*never calculated"):
        read(write({"Sets": [["a"], [Formula(2.5)], [Formula()]]}, calculated=False))


@every_format
def test_a_typed_zero_is_read_in_a_workbook_that_awaits_calculation(read, write):
    rows = [["a", "b"], *[[0, Formula(2.5)], [6, 0]] * 5]
    with pytest.warns(UserWarning, match="out of date"):
        assert read(write({"Sets": rows}, calculated=False)) == {"a": [0, 6] * 5, "b": [2.5, 0] * 5}
    with pytest.raises(InputError, match=r"cell B.*never calculated"):
        read(write({"Sets": [*rows, [0, Formula(0)]]}, calculated=False))


@every_format
def test_sheets_that_are_not_read_do_no_harm(read, write):
    sheets = {"Notes": [["Made on", "#N/A"]], "Sets": [["a"], [1]], "Work": [[Formula(), "#DIV/0!"]]}
    # In the binary formats it is not known which sheet the formulas are on.
    with pytest.warns(UserWarning, match="out of date") if write in (xls, xlsb) else nullcontext():
        assert read(write(sheets, calculated=False)) == {"a": [1]}


@every_format
@pytest.mark.parametrize("rows", [[["a"], ["#N/A"]], [["a"], [Formula()]], [[Formula()], [Formula()]]])
def test_a_table_with_no_good_number_does_not_give_way_to_the_next(read, write, rows):
    with pytest.raises(InputError, match="Sheet 'Sets': cell A"):
        read(write({"Sets": rows, "Old": [["a"], [1]]}, calculated=False))


def test_formulas_with_no_saved_value(read):
    book = openpyxl.Workbook()
    book.calculation.fullCalcOnLoad = False
    for row in (["a", "b"], [1, 2], ["=A2+1", "=B2+1"], [5, 6]):
        book.active.append(row)
    book.save(file := io.BytesIO())
    with pytest.raises(InputError, match=r"cell A3.*never calculated"):
        read(file.getvalue())


def test_manual_calculation_hides_nothing(read):
    with pytest.raises(InputError, match=r"cell A2.*never calculated"):
        read(xlsx({"Sets": [["a"], [Formula()]]}, calculated=False, mode="manual"))


def test_a_formula_may_give_empty_text(read):
    data = xlsx({"Sets": [["a", "note"], [1, "x"], [2, Formula("?")]]}, calculated=True)
    assert read(edited(data, rb"<v>\?</v>", b"<v></v>")) == {"a": [1, 2], "note": ["x", ""]}


def test_cells_need_no_address(read):
    data = xlsx({"Sets": [["a", "b"], [1, 2], [3, "#N/A"]]}, calculated=True)
    with pytest.raises(InputError, match="cell B3"):
        read(edited(data, rb' r="\w+"', b""))


def test_opendocument_is_refused(read):
    with pytest.raises(InputError, match=r"save the table as \.xlsx or CSV"):
        read(zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": "<a/>"}))


@every_format
def test_a_number_is_never_taken_for_thousands(read, write):
    rows = [["a", "b", "plot"], [1.234, 1.234, 1.234], ["1.000,5", 2, "x"], [3, 4, "y"]]
    expected = {"a": [1.234, 1000.5, 3], "b": [1.234, 2, 4], "plot": ["1.234", "x", "y"]}
    assert read(write({"Sets": rows}, calculated=True)) == expected


@every_format
def test_columns_are_counted_from_the_edge_of_the_sheet(read, write):
    rows = [[], [None, None, "a", None, "b"], [None, None, 1, 2, 3]]
    with pytest.raises(InputError, match="Column 4 has values but no name in row 2"):
        read(write({"Sets": rows}, calculated=True))


@pytest.mark.parametrize("write", [xlsx, xlsb])
def test_a_stray_cell_far_away_matters_only_up_to_the_table(read, write):
    table = [["a"], [1]]
    stray = [*table, *[[]] * 19997, [*[None] * 5999, 1]]
    assert read(write({"Sets": table, "Work": stray}, calculated=True)) == {"a": [1]}
    with pytest.raises(InputError, match=r"Sheet 'Work' cannot be read.*stray cells"):
        read(write({"Work": stray, "Sets": table}, calculated=True))


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("row", [3, 300])
def test_a_number_too_large_for_a_duration(read, row):
    book = openpyxl.Workbook()
    for cells in [["a", "b"], *[[number, 1] for number in range(400)]]:
        book.active.append(cells)
    book.active.cell(row, 2, 1.7e9).number_format = "[h]:mm"
    with pytest.raises(InputError, match=f"cell B{row} has a number that is too large for its format"):
        read(saved(book))
    book.create_sheet("Sets", 0).append(["a"])
    book["Sets"].append([1])
    with pytest.warns(UserWarning, match="only 'Sets' was read"):
        assert read(saved(book)) == {"a": [1]}


@pytest.mark.parametrize("first", [{"total_string": "Total"}, {"total_function": "max", "total_value": 4}])
def test_the_totals_row_of_an_excel_table(read, first):
    columns = [{"header": "a", **first}, {"header": "b", "total_function": "average", "total_value": 3}]
    rows = [[name if "total_string" in first else b - 2, b] for name, b in zip("xyz", (1, 2, 6), strict=True)]
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        book.add_worksheet().add_table("A1:B5", {"data": rows, "columns": columns, "total_row": True})
    with pytest.raises(InputError, match=r"cell [AB]5 summarises its column"):
        read(edited(file.getvalue(), rb' fullCalcOnLoad="1"', b""))


@pytest.mark.parametrize("shared", [b"<f>1</f>", b'<f t="shared" ref="A3" si="0">1</f>'])
def test_a_formula_with_no_value_is_found_below_the_last_value(read, shared):
    data = xlsx({"Sets": [["a"], [1], [Formula(7)]]}, calculated=True)
    with pytest.raises(InputError, match=r"cell A3.*never calculated"):
        read(edited(data, rb"<f>1</f><v>7</v>", shared))


def test_zeros_are_numbers_in_an_xls_with_no_formulas(read):
    assert read(xls({"Sets": [["a"], [0], [1]]}, calculated=False)) == {"a": [0, 1]}


@pytest.mark.parametrize(
    ("formula", "is_summary"),
    [("=ROUND(STDEV.S(A2:A3),2)", True), ("=MAX(A$2:A3)+1", False), ("=SUM(B2:B3)", False)],
)
def test_a_statistic_of_its_own_column(read, formula, is_summary):
    data = xlsx({"Sets": [["a", "b"], [1, 5], [2, 6], [Formula(3), 4]]}, calculated=True)
    with pytest.raises(InputError, match="cell A4 summarises") if is_summary else nullcontext():
        assert read(edited(data, rb"<f>1</f>", f"<f>{formula[1:]}</f>".encode()))["a"] == [1, 2, 3]
