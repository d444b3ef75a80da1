import datetime
import random
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sweep
from sweep import InputError
from sweep.tables import match_columns, numbers

CLEAN = "site,a,b\nZürich,1.25,-0.3\nOslo,1.234,0.002\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
WIDE = ",".join(f"p{number}" for number in range(20_001))
EXPECTED = {"site": ["Zürich", "Oslo"], "a": [1.25, 1.234], "b": [-0.3, 0.002]}


def save(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / "t.csv"


def plain(columns):
    return {name: column.values.tolist() for name, column in columns.items()}


def read(tmp_path, content):
    return plain(sweep.read_table(save(tmp_path, content)))


SAVED = {
    "clean": CLEAN,
    "excel utf-8": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "excel unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "dos": CLEAN + "\x1a",
    "utf-16 joined by copy": (CLEAN + "\x1a").encode("utf-16"),
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "declared": "sep=;\n" + SEMICOLONS,
    "quoted decimal commas": 'site,a,b\nZürich,"1,25","-0,3"\nOslo,"1,234","0,002"',
    "padded": CLEAN.replace(",", " ,\u00a0"),
    "title": "Sets\n" + CLEAN,
    "padded title": "Sets for 2024,,\nSeed,7,\n,,\n" + CLEAN,
    "title with commas": "Sets by Ann, Bo and Cy, second try\n" + CLEAN,
    "title that looks like a header": "Ann,Bo,Cy\n\n" + CLEAN,
    "title above semicolons": "Sets, second try\n" + SEMICOLONS,
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "margins": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "trailing commas": "site,a,b\nZürich,1.25,-0.3,\nOslo,1.234,0.002,\n",
    "pandas index": ",site,a,b\n0,Zürich,1.25,-0.3\n1,Oslo,1.234,0.002\n",
    "pandas twice": ",Unnamed: 0,site,a,b\n0,0,Zürich,1.25,-0.3\n1,1,Oslo,1.234,0.002\n",
    "write.csv2": '"";"site";"a";"b"\n"1";"Zürich";1,25;-0,3\n"2";"Oslo";1,234;2e-03\n',
    "write.table": '"site" "a" "b"\n"1" "Zürich" 1.25 -0.3\n"2" "Oslo" 1.234 0.002\n',
    "savetxt": "# site a b\nZürich   1.25 -0.3\nOslo    1.234  0.002\n",
    "savetxt with commas": "# " + CLEAN,
    "matlab": "% site a b\nZürich   1.25 -0.3\nOslo    1.234  0.002\n",
    "unicode minus": CLEAN.replace("-", "−"),
    "percent": CLEAN.replace("-0.3", "-30%"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_all_give_the_same_result(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1252", ["Zürich", "São Tomé – Größe"]),
        ("cp1252", ["A Coruña", "Doñana y Málaga"]),
        ("cp1252", ["Genève", "forêt, 20 °C"]),
        ("cp1252", ["5 µM", "10 µM at 20 °C"]),
        ("cp1252", ["à sec", "è alto"]),
        ("cp1252", ["„groß“", "Suðurland"]),
        ("cp1252", ["«\xa0été\xa0»", "“café”… 5 m³"]),
        ("cp1252", ["Mývatn", "m³/s, Å²"]),
        ("cp949", ["서울", "한강 하류"]),
        ("cp950", ["臺北", "日月潭"]),
        ("cp932", ["アユ", "ニジマス①"]),
        ("cp1253", ["Αθήνα", "λίμνη"]),
        ("cp1255", ["ירושלים", "כנרת"]),
        ("gb18030", ["北京的湖泊", "长江样地"]),
        ("cp1251", ["Москва и область", "Нижний Новгород"]),
        ("cp932", ["東京のみずうみ", "おおさかの川"]),
    ],
)
def test_code_pages(tmp_path, encoding, labels):
    with pytest.warns(UserWarning, match="is not UTF-8. It was read as"):
        columns = read(tmp_path, f"site;a\n{labels[0]};1,5\n{labels[1]};2".encode(encoding))
    assert columns == {"site": labels, "a": [1.5, 2]}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("r\n2,5\n3,75\n", {"r": [2.5, 3.75]}),
        ("r\n1,5\n2,5\n", {"r": [1.5, 2.5]}),
        ("My sets\nr\n2.5\n", {"r": [2.5]}),
        ("growth rate\n2.5\n", {"growth rate": [2.5]}),
        ("% cover\n2.5\n", {"% cover": [2.5]}),
        ("% cover,cover\n50,0.5\n", {"% cover": [50], "cover": [0.5]}),
        ("r;K\n1,234;2\n", {"r": [1.234], "K": [2]}),
        ("r;K\n1.234;0.5\n", {"r": [1.234], "K": [0.5]}),
        ("r;K\n1;1.234,5\n2;1 000 000\n", {"r": [1, 2], "K": [1234.5, 1e6]}),
        ('K\n"1,500"\n"12,000.5"\n３０\n', {"K": [1500, 12000.5, 30]}),
        (",r\nwet,1\ndry,2\n", {"row_name": ["wet", "dry"], "r": [1, 2]}),
        ("r,note\n1,\n2,odd\n3\n", {"r": [1, 2, 3], "note": ["", "odd", ""]}),
        ("r,plot\n1,1_2\n2,NA\n", {"r": [1, 2], "plot": ["1_2", "NA"]}),
        ('r,note\n1,"a;b,\nc"\n2,d;e\n', {"r": [1, 2], "note": ["a;b,\nc", "d;e"]}),
        ('note,r\n"1,\n2\nend",1\n5" pot,2\n', {"note": ["1,\n2\nend", '5" pot'], "r": [1, 2]}),
        ('"growth\nrate",K\n1,2\n', {"growth rate": [1], "K": [2]}),
        ('r,note\n1,"measured in\n2019, by JS"\n', {"r": [1], "note": ["measured in\n2019, by JS"]}),
        ("r,pH,id\n1,7.2,1.9\n2,7.10,1.10\n", {"r": [1, 2], "pH": [7.2, 7.1], "id": ["1.9", "1.10"]}),
        ("BMI,MZ\n1,2\n", {"BMI": [1], "MZ": [2]}),
    ],
)
def test_awkward_tables(tmp_path, content, expected):
    assert read(tmp_path, content) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\na,b\n1,2\n\n3,\n", "Row 6, column 'b', is empty"),
        ("a,b\n1,2\n3\n", "Row 3, column 'b', is empty"),
        ("a,b\nNA,NA\nNA,NA\n1,2\n", "Row 2, column 'a', is 'NA'"),
        ("a,b\n1,2\n3,#DIV/0!\n", "Row 3, column 'b', is '#DIV/0!'"),
        ("a,b\n1,2\n3,1e999\n", "Row 3, column 'b'"),
        ("a,b\n1,O.5\n3,4\n", "Row 2, column 'b', is 'O.5'"),
        ('a,b\n0.5,2\n1,"1,234"\n', "Row 3, column 'b', is '1,234'.*thousands"),
        ("a;b\n0,5;1.234\n", "Row 2, column 'b', is '1.234'.*thousands"),
        ("a\tb\n1\t1,234\n", "thousands"),
        ("a,b\n1,2\n3,4\n5,5,6\n", "Row 4 has 3 cells"),
        ("a,b\n2,5,6\n7,5,8\n", "Row 2 has 3 cells"),
        ("a,,b\n1,2,3\n", "Column 2 has values but no name"),
        (",b\n0.5,2\n", "Column 1 has values but no name"),
        ("site,a\nx,1\ny,2\nTotal,3\n", "Row 4, column 'site', is 'Total'"),
        ("a,b\n1,2\n".encode("utf-16") + b"3", "Line 3 has a character that is not valid UTF-16"),
        ("site,a\nZürich,1\n".encode() + b"Smith\x92s,2\n", "Line 3 has a character that is not valid UTF-8"),
        ("site,a\nМосква,1\n".encode() + b"caf\xe9,2\n", "Line 3 has a character that is not valid UTF-8"),
        (b"\xef\xbb\xbfsite,a\nx,1\n\xe9,2\n", "Line 3 has a character that is not valid UTF-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        ('site,a\nx,1\n",2\n",3\ny,4\n', "Line 3 has a quotation mark"),
        ('a;site\n1,5;"\n2,5;"\n3;x\n4;y\n', "Line 2 has a quotation mark"),
        ('a site\n1 x\n2 "\n3 y\n4 "\n', "Line 3 has a quotation mark"),
        ('site,a\nx,1\n"north,2\n"west",3\n', "Line 3 has a quotation mark"),
        ('a,"site\n1,x\n2,"y"\n3,z\n', "Line 1 has a quotation mark"),
        ('a\n1\n"\n"\n2\n', "Line 3 has a quotation mark"),
        ('a,b\n1,2\n3,"\n4,"\n', "Line 3 has a quotation mark"),
        ('a,site,plot\n1,x,y\n2,","\n', "Row 3 has quotation marks"),
        pytest.param(WIDE + "\n" + "1," * 20_001, "Line 1 has over 20,000", id="wide header"),
        pytest.param("a,b\n1,2\n" + "1," * 30_000, "Line 3 has over 20,000", id="wide"),
        ("a,a\n1,2\n", "2 columns 'a'"),
        ("1,2\n3,4\n", "no header"),
        ("a,b\n", "no rows"),
        ("", "no rows"),
        ('a,note\n1,x\n2,"open\n3,y\n4,z\n', "quotation mark"),
        (b"PK\x03\x04 and no more", "workbook"),
    ],
)
def test_faults_name_the_place(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"t\.csv: .*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
def test_many_rows_keep_every_bit(tmp_path, separator, mark):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(30_000, 3)) * 10.0 ** rng.integers(-30, 30, 3), columns=list("abc"))
    frame.to_csv(tmp_path / "t.csv", sep=separator, decimal=mark)
    assert plain(sweep.read_table(tmp_path / "t.csv")) == frame.to_dict("list")


def outcome(path):
    try:
        return plain(sweep.read_table(path))
    except InputError as error:
        return str(error)


def test_long_columns_are_read_as_short_ones_are(tmp_path, monkeypatch):
    rng = random.Random(0)
    pieces = [*".+- e1", "", "e5", "e999", "e-999", "1.234", "  "]
    for _ in range(200):
        cells = ["0.5", "2", "-1e-3"]
        rng.shuffle(cells)
        cells[rng.randrange(3)] = "".join(rng.choices(pieces, k=rng.randint(1, 3)))
        path = save(tmp_path, "a,b\n" + "".join(f"7,{cell}\n" for cell in cells))
        short = outcome(path)
        with monkeypatch.context() as patch:
            patch.setattr(numbers, "_LONG_COLUMN", 0)
            assert outcome(path) == short, cells


THREE = "site,a,b\nx,1,0.5\ny,2,0.25\nz,4,0.1\n"


@pytest.mark.parametrize(
    ("content", "row"),
    [
        (THREE + ",7,0.85\n", 5),
        (THREE + ",2.333,0.2833\n", 5),
        (THREE + "All,7,0.85\n", 5),
        (THREE + "Total,7,0.85\nMean,2.33,0.28\n", 5),
        (THREE + "\nMean,2.3,0.28\n", 6),
        (THREE + "Total,2.3333333333333335,0.2833333333333333\n", 5),
        (THREE + "Total,3,0.85\n", 5),
        (THREE + "Std. dev.,1.53,0.2\n", 5),
        (THREE + "Std. Error,0.88,0.117\n", 5),
        (THREE + "Variance,2.33,0.041\n", 5),
        (THREE + "n,3,3\n", 5),
        (THREE + "Geometric mean,2,0.232\n", 5),
        (THREE.replace("x,", "Mean,2.33,0.28\nx,"), 2),
        ("site,a,b\nN,0.9,0.1\nN,1,0.2\n,1.9,0.3\nS,1.4,0.4\nS,1.2,0.1\n,2.6,0.5\n", 4),
        (THREE + "Max,4,0.5\n", 5),
        (THREE + "Subtotal,7,0.85\nu,3,3\nv,5,5\n", 5),
        ((THREE + "Summe:,7,0.85\n").replace(",", ";").replace(".", ","), 5),
        ("site,a\nx,2\nx Total,2\ny,3\n", 3),
        ("site,a\nx,2\nx,3\nTotal x,5\ny,3\n", 4),
        ("site,a\nx,2\ny,3\nTotal of both,5\n", 4),
        ("site,a\nx,2\ny,3\nTotal sites,5\n", 4),
        ("site,a\nx,2\ny,3\nTotal (n=2),5\n", 4),
        ("site,a\nx,2\ny,4\nOverall mean,3\n", 4),
        (THREE + "Median,2,0.25\n", 5),
        ("site;r;K\nx;0,5;10\ny;1;20\nz;2;40\nAverage;1,2;23\n", 5),
        ("site;r;K\nx;0,5;10\ny;1;20\nz;2;40\nÉcart-type;0,76;15,28\n", 5),
        (THREE + "Minimum,1,0.1\n", 5),
        (THREE + "Total cost,7,0.85\n", 5),
        ("site,a\nGrand total,7\nx,3\ny,4\n", 2),
        ("a,b\n1,0.5\n2,0.25\n4,0.1\n7,0.85\n", 5),
        ("a,b\n1,0.5\n2,0.25\n6,0.15\n3,0.3\n", 5),
    ],
)
def test_a_summary_is_refused_by_its_row(tmp_path, content, row):
    with pytest.raises(InputError, match=f"Row {row}.*(summarises|sums or means)"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "content",
    [
        "case,a,b\nlow,1,5\nmean,2,5\nhigh,3,5\n",
        "case,a,b\nmin,1,5\nmean,2,5\nmax,3,5\n",
        "case,a,b\nlow,1,5\nhigh,9,5\nmean,3,5\n",
        "cull,a,b\nnone,0,0\nsome,0.5,0\ntotal,1,0\n",
        "dose,a\nnone,0\nhalf,1\nall,2\n",
        "case,a,b\nnone,0,0\nvaccine,0.5,0\nmasks,0,0.3\nall,0.5,0.3\n",
        "state,a\nND,0.2\nNE,0.5\nSD,0.21\nWY,0.4\n",
        "name,a\nAnna,0.3\nBen,0.5\nMax,0.5\nZoe,0.4\n",
        "case,a\nlow,1\nhigh,3\nmedian,2\n",
        "a,b,note\n1,0.1,low\n2,0.2,mid\n3,0.3,\n",
        "a\n0\n1\n2\n3\n",
        "a,b\n1,1\n1,3\n3,1\n3,3\n2,2\n",
        THREE + ",3,0.85\n",
        "case,a\nschools,0.2\nwork,0.3\ntotal lockdown,0.5\n",
        "case,a,b\nnone,0,0.1\nschools,0.2,0.1\nwork,0.3,0.1\ntotal lockdown,0.5,0.1\n",
        "case,a\nschools,0.5\ntotal closure,0.5\nwork,0.3\n",
        "site,a\nN,2\nE,1\nS,3\nW,2\n",
        "added,a,b\nnothing,1,1\nP,1,2\nK,2,1\nN,2,2\n",
        "species,a\nBrassica oleracea var. capitata,0.5\nZea,1\nPoa,2\n",
        "broth,a\nLB,1\nM9,3\nrich media,2\n",
        "case,a\ndry,1\nwet,3\nmean rainfall,2\n",
    ],
)
def test_a_scenario_is_no_summary(tmp_path, content):
    assert len(read(tmp_path, content)["a"]) == content.count("\n") - 1


CODES = [
    ["001", "002", "010"],
    ["1.1", "1.10", "1.2"],
    ["1E2", "2E1", "100"],
    ["12345678901234567890", "12345678901234567891", "7"],
    ["001", "002", "002b"],
    ["1", "2", "2b"],
    ["001", "", "control"],
]


@pytest.mark.filterwarnings("ignore:.*only labels the sets")
@pytest.mark.parametrize("codes", CODES)
@pytest.mark.parametrize("in_excel", [False, True])
def test_codes_stay_as_they_were_typed(tmp_path, codes, in_excel):
    rows = [("plot", "r"), *zip(codes, (2, 2.5, 3.25), strict=True)]
    cells = {
        f"{letter}{n}": own for n, row in enumerate(rows, 1) for letter, own in zip("AB", row, strict=True)
    }
    path = workbook(tmp_path, cells) if in_excel else save(tmp_path, "".join(f"{a},{b}\n" for a, b in rows))
    ds = sweep.run("logistic", sweep.read_table(path), analyses=["endpoint"], t_max=1)
    assert ds["plot"].values.tolist() == codes


@pytest.mark.parametrize("codes", CODES[:4])
def test_what_an_equation_or_an_expression_uses_is_numbers(tmp_path, codes):
    table = sweep.read_table(save(tmp_path, "A,k\n" + "".join(f"{code},{code}\n" for code in codes)))
    ds = sweep.run("henon", table | {"b": "k"}, analyses=["endpoint"], t_max=1)
    assert ds.a.values.tolist() == ds.b.values.tolist() == list(map(float, codes))
    ds = sweep.run("henon", {"a": table["A"][1:]}, analyses=["endpoint"], t_max=1)
    assert ds.a.values.tolist() == list(map(float, codes[1:]))


@pytest.mark.filterwarnings("ignore:.*only labels the sets")
def test_measurements_beside_the_parameters_stay_numbers(tmp_path):
    table = sweep.read_table(save(tmp_path, "r,depth,mass\n2,1.10,1.0\n3,1.25,1.25\n"))
    ds = sweep.run("logistic", table, analyses=["endpoint"], t_max=1)
    assert (ds.depth.values.tolist(), ds.mass.values.tolist()) == ([1.1, 1.25], [1, 1.25])


def workbook(tmp_path, *sheets):
    book = openpyxl.Workbook()
    for cells in sheets:
        sheet = book.create_sheet()
        for place, value in cells.items():
            sheet[place] = value
    book.save(tmp_path / "t.xlsx")
    return tmp_path / "t.xlsx"


CELLS = {"B2": "Sets", "B4": "site", "C4": " a ", "D4": "b", "B5": "Zürich", "C5": 1.25, "D5": "−0.3"}
CELLS |= {"B7": "Oslo", "C7": 1.234, "D7": 0.002}


def test_workbooks(tmp_path):
    assert plain(sweep.read_table(workbook(tmp_path, {"A1": "Read me"}, CELLS))) == EXPECTED
    with pytest.warns(UserWarning, match="2 sheets"):
        assert plain(sweep.read_table(workbook(tmp_path, CELLS, {"A1": "a", "A2": 1}))) == EXPECTED


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"D7": None}, "Row 7, column 'b', is empty"),
        ({"C5": datetime.date(2024, 5, 1)}, "Row 5, column 'a', is '2024-05-01'"),
        ({"XFD1048576": 1}, "stray cells"),
    ],
)
def test_workbook_faults(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        sweep.read_table(workbook(tmp_path, CELLS | change))


def matched(tmp_path, content, names, **others):
    return list(match_columns(sweep.read_table(save(tmp_path, content)) | others, names))


@pytest.mark.filterwarnings("error")
def test_headers_match_where_only_one_name_can_be_meant(tmp_path):
    assert matched(tmp_path, "ALPHA 1,n₁,site\n1,2,x", ["alpha1", "N1"]) == ["alpha1", "N1", "site"]
    assert matched(tmp_path, "R,r\n1,2", ["r", "R"]) == ["R", "r"]
    assert matched(tmp_path, "k\n1", ["a"], a="1 / k") == ["k", "a"]


@pytest.mark.filterwarnings("ignore:.*only labels the sets")
@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("% a,b", ["a", "b"]),
        ("%A\tb", ["a", "b"]),
        ("%a b", ["a", "b"]),
        ("% Made by,COMSOL\n% Table,Sets of values\n\n% a,b", ["a", "b"]),
        ("% k,b", ["k", "b"]),
        ("% cover,b", ["% cover", "b"]),
        ("% a,a", ["% a", "a"]),
        ("b,% a", ["b", "% a"]),
    ],
)
def test_a_percent_sign_marks_a_comment_only_before_a_name_in_use(tmp_path, header, expected):
    [delimiter] = re.findall(r"([,\t ])(?:% a|\w)$", header)
    assert matched(tmp_path, f"{header}\n1{delimiter}2", "abx", x="1 / k") == [*expected, "x"]


@pytest.mark.filterwarnings("ignore:.*only labels the sets")
def test_an_output_may_use_the_first_column_of_a_comment(tmp_path):
    values = sweep.read_table(save(tmp_path, "% dose,a\n3,1\n4,1"))
    ds = sweep.run("henon", values, analyses=["endpoint"], t_max=1, outputs={"twice": "2 * dose"})
    assert ds.twice.values.tolist() == [6, 8]


@pytest.mark.parametrize("header", ["alhpa", "alpha (1/day)"])
def test_an_unknown_column_warns_with_the_closest_name(tmp_path, header):
    with pytest.warns(UserWarning, match=r"t\.csv.*Did you mean 'alpha'"):
        assert matched(tmp_path, f"{header}\n1", ["alpha", "x"]) == [header]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Ab\n1", "ab or AB"),
        ("K\n1", "given twice"),
        ("x\n1\n2b\n3", "Row 3, column 'x', is '2b'"),
        ("x,AB\n1,2\n2,high\n3,low", "Row 3, column 'AB', is 'high'"),
    ],
)
def test_columns_that_cannot_be_matched(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        matched(tmp_path, content, ["ab", "AB", "k", "x"], k=1)


def test_a_table_combines_with_a_grid(tmp_path):
    values = sweep.read_table(save(tmp_path, CLEAN.replace("a,b", "A,B"))) | {"x": [1, 2, 3], "y": 0}
    ds = sweep.run("henon", values, analyses=["endpoint"], t_max=1, progress=False)
    assert ds.site.values.tolist() == EXPECTED["site"]
    np.testing.assert_allclose(ds.endpoint.sel(state="x"), 1 - np.outer(EXPECTED["a"], [1, 4, 9]))
