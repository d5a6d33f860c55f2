import csv
import io
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pymanopt_psd.io import read_graph, read_table
from pymanopt_psd.io.floats import parse_floats

nan = np.nan
C = [[1, 0.5, -0.25], [0.5, 1, 0.954], [-0.25, 0.954, 1]]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def saved(rows, form):
    if form == "xlsx":
        return workbook(data=rows)
    if form == ";":
        rows = [
            [str(c).replace(".", ",") if isinstance(c, float) else c for c in row]
            for row in rows
        ]
    text = io.StringIO()
    csv.writer(text, delimiter=form).writerows(rows)
    return text.getvalue().encode("utf-16" if form == "\t" else "utf-8-sig")


def labels(count):
    names = st.text('abXYéЖ "-7', max_size=6).map(lambda s: f"N{' '.join(s.split())}z")
    return st.lists(names, min_size=count, max_size=count, unique=True).map(tuple)


def test_public_tables(data):
    files = [*(data / "pca").glob("*.csv"), *(data / "correlation").glob("*[0-9].csv")]
    assert len(files) == 9
    for file in files:
        table = read_table(file)
        assert_array_equal(table.values, np.loadtxt(file, delimiter=","))
        assert (table.row_labels, table.column_labels, table.notes) == (None, None, ())


FORMS = st.sampled_from([",", ";", "\t", "xlsx"])


@settings(max_examples=100)
@given(st.integers(2, 40), st.integers(2, 5), FORMS, st.integers(0, 99), st.data())
def test_tables_round_trip(read, m, n, form, seed, data):
    rng = np.random.default_rng(seed)
    values = np.round(rng.normal(size=(m, n)) * 10.0 ** rng.integers(-1, 5, n), 7)
    if m > 3:
        values[rng.integers(m), 1] = nan
    down, across = data.draw(st.none() | labels(m)), data.draw(st.none() | labels(n))
    gap = data.draw(st.sampled_from(["", "NA", "n/a"]))
    rows = [[gap if np.isnan(x) else x for x in row] for row in values.tolist()]
    if down:
        rows = [[label, *row] for label, row in zip(down, rows, strict=True)]
    if across:
        corner = data.draw(st.sampled_from([[], [""], ["name"]])) if down else []
        title = data.draw(st.sampled_from([[], [["Results of 2020"], []]]))
        rows = [*title, [*corner, *across], *rows]
    table = read(saved(rows, form))
    assert_array_equal(table.values, values)
    assert (table.row_labels, table.column_labels) == (down, across)


@settings(max_examples=100)
@given(st.integers(2, 40), FORMS, st.integers(0, 99), st.data())
def test_triangles_round_trip(read, n, form, seed, data):
    lower, ragged = data.draw(st.booleans()), data.draw(st.booleans())
    names = data.draw(st.none() | labels(n))
    half = np.triu(np.round(np.random.default_rng(seed).uniform(-1, 1, (n, n)), 6), 1)
    values = half + half.T + np.eye(n)
    rows = []
    for k, row in enumerate(values.tolist()):
        gaps = [] if ragged else [""] * (n - 1 - k if lower else k)
        cells = row[: k + 1] + gaps if lower else gaps + row[k:]
        rows.append([names[k], *cells] if names else cells)
    table = read(saved([["", *names], *rows] if names else rows, form))
    assert_array_equal(table.values, values)
    assert table.row_labels == table.column_labels == names
    assert "across the diagonal" in table.notes[0]


@pytest.mark.parametrize(
    ("text", "labelled"),
    [
        ("1\n.5 1\n−.25 .954 1\n", False),
        ("1 .5 -.25\n   1 .954\n       1\n", False),
        ("1,0,0\n.5,1,0\n-.25,.954,1\n", False),
        ("NA,.5,-.25\nNA,NA,.954\nNA,NA,NA\n", False),
        (",a,b,c\na,,,\nb,.5,,\nc,-.25,.954,\n", True),
        (",a,b,c\na,-\nb,.5,-\nc,-.25,.954,-\n", True),
        (",a,b\nb,.5\nc,-.25,.954\n", True),
        (",b,c\na,.5,-.25\nb,,.954\n", True),
        ("  a b c\na 1\nb .5 1\nc -.25 .954 1\n", True),
        (",a,b,c\nc,-.25,.954,1\na,1,.5,-.25\nb,.5,1,.954\n", True),
        (",,,,\n,,a,b,c\n,a,1,.5,-.25\n,b,.5,1,.954\n,c,-.25,.954,1\n", True),
    ],
)
def test_one_correlation_matrix_in_many_forms(read, text, labelled):
    table = read(text, symmetric=True)
    assert_array_equal(table.values, C)
    expected = ("a", "b", "c") if labelled else None
    assert table.row_labels == table.column_labels == expected


def test_a_triangle_that_may_lack_its_diagonal_names_its_flag(read):
    text = "0.5\n-0.25,0.954\n"
    with pytest.raises(ValueError, match="--no-diagonal, or --covariance --diagonal"):
        read(text, symmetric=True)
    assert_array_equal(read(text, symmetric=True, diagonal=False).values, C)
    covariance = read(text, symmetric=True, diagonal=True)
    assert_array_equal(covariance.values, [[0.5, -0.25], [-0.25, 0.954]])


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("names", [None, ["a", "b", "c"], [2019, 2020, 2021]])
def test_what_pandas_writes(read, names, index):
    frame = pd.DataFrame(np.array(C)[:2], columns=names)
    stated = {"header": True} if names == [2019, 2020, 2021] and not index else {}
    table = read(frame.to_csv(index=index), **stated)
    assert_array_equal(table.values, frame)
    assert table.column_labels == tuple(map(str, frame.columns))
    assert table.row_labels == (("0", "1") if index else None)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("Survey\nRows,2,,\nid,x,y\n7,1.5,2\n9,3,4\n", "skipped 2 lines above"),
        ("id,x,y\n7,1.5,2\n9,3,4\n", "--no-row-labels"),
        ("x,y\n(m),(kg)\n1.5,2\n3,4\n", "line 2 as a row of units"),
        ("n,x,y\n,-,-\na,1.5,2\nb,3,4\n", "line 2 as a row of units"),
        ("n,x,y\na,1.5,2\nb,3,4\nTotal,4.5,6\n", "line 4 as a row of totals"),
        ("n,x,kind,y\na,1.5,red,2\nb,3,blue,4\n", "columns of text: 'kind'"),
        ("# x,y\n1.5,2\n3,4\n", "from the comment"),
        ("x,y,species\n1.5,2,setosa\n3,4,virginica\n", "column 3 as row labels"),
    ],
)
def test_what_surrounds_the_numbers_is_noted(read, text, note):
    table = read(text)
    assert_array_equal(table.values, [[1.5, 2], [3, 4]])
    assert table.column_labels == ("x", "y")
    assert note in " ".join(table.notes)


def test_numbers_that_may_be_labels_name_their_flag(read):
    text = "1,2019,2020\n2,0.5,0.25\n3,0.1,0.75\n"
    with pytest.raises(ValueError, match="pass --header or --no-header"):
        read(text)
    assert read(text, header=False).values.shape == (3, 3)
    table = read(text, header=True, row_labels=True)
    assert (table.row_labels, table.column_labels) == (("2", "3"), ("2019", "2020"))


def test_gaps_at_the_ends_of_rows_stay_where_they_are(read):
    table = read("9,2,3\n4,5,\n6,,\n")
    assert_array_equal(table.values, [[9, 2, 3], [4, 5, nan], [6, nan, nan]])


def test_a_spreadsheet_gap_in_the_first_column_is_no_comment(read):
    assert_array_equal(read("5,2\n#N/A,4\n6,1\n").values, [[5, 2], [nan, 4], [6, 1]])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, ": the file has no rows"),
        ("a,b\n", {}, ": the file has a header but no rows"),
        ("5,2,3\n4,5\n6,7,8\n", {}, ", line 2: expected 3 cells"),
        ("a,b\n1,2\n3,5%\n", {}, ", line 3: column 2 has '5%'"),
        ("a,b\n1,$2\n3,$5\n", {}, ", line 2: column 2 has '$2'"),
        ("a,b\n1,oops\n3,5\n", {}, ", line 2: column 2 has 'oops'"),
        ("5,2\n3\n", {}, ", line 2: expected 2 cells"),
        ("1,oops,3\n4,5,6\n", {}, ", line 1: 'oops' in column 2 is not a number"),
        ("5,2\n#REF!,4\n6,1\n", {}, ", line 2: column 1 has '#REF!'"),
        ("1\t1,250\n2\t7\n", {}, ", line 1: the comma in '1,250' may mark"),
        (
            "a,b\n1,2\n3,\n",
            {"missing": False},
            ", line 3: the value in row 2, column 'b'",
        ),
        ("1,.5\n.4,1\n", {"symmetric": True}, ", line 1: the value in row 1, column 2"),
        ("1,.5,0\n.5,1,0\n", {"symmetric": True}, ": a square matrix is needed"),
        (npy([[1, np.inf]]), {}, ": the value in row 1, column 2 is infinite"),
        (npy(np.ones(3)), {}, ": the array has shape (3,)"),
        (npy([[1j]]), {}, ": the array holds complex128"),
        (npy([[{}]]), {}, ": the array holds object"),
        (npy(np.eye(9))[:-8], {}, ": the file is too short"),
        (npy(np.eye(9))[:20], {}, ": the .npy header is damaged"),
        (b"PK\3\4 and no more", {}, ": this is not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0\xa1", {}, ": this is an .xls"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_faults_name_the_file_line_and_cause(read, path, content, options, message):
    with pytest.raises(ValueError) as error:
        read(content, **options)
    assert str(error.value).startswith(f"{path}{message}")


@pytest.mark.parametrize("dtype", ["f4", ">f8", "i2", "?"])
def test_npy(read, dtype):
    array = np.asfortranarray(np.arange(6).reshape(2, 3).astype(dtype))
    values = read(npy(array)).values
    assert values.dtype == float
    assert_array_equal(values, array)


def test_an_npy_header_that_claims_too_much_is_refused(read):
    file = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
    np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(MemoryError, match="needs about 1.6 PB"):
        read(file.getvalue())


def test_sheets(read):
    book = workbook(cover=[["Read me"]], first=C, second=[[1, 2], [3, "x"]])
    table = read(book)
    assert_array_equal(table.values, C)
    assert "'first'" in table.notes[0] and "--sheet" in table.notes[0]
    with pytest.raises(ValueError, match="line 2: column 2 has 'x'"):
        read(book, sheet="Second")
    with pytest.raises(
        ValueError, match="no sheet is named 'third'; there are 'cover'"
    ):
        read(book, sheet="third")


def test_numbers_typed_as_text_beside_real_ones(read):
    table = read(workbook(data=[[1.234, "2,5"], [7, 1]]), decimal=",")
    assert_array_equal(table.values, [[1.234, 2.5], [7, 1]])


def test_graphs_in_binary_files(path):
    path.write_bytes(workbook(edges=[["To", "From"], ["a", "b"]]))
    assert read_graph(path).nodes == ["b", "a"]
    path.write_bytes(npy([[0, 2], [2, 0]]))
    assert_array_equal(read_graph(path).adjacency.toarray(), [[0, 2], [2, 0]])


def test_the_missing_extra_is_named(read, monkeypatch):
    book = workbook(data=C)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"\.\[xlsx\]"):
        read(book)


PIECES = [*'0112,,,;; \t\n\n\n"#-.', "a", "b", "NA", "0.5", "id", "Total", "(m)"]
SWITCH = st.sampled_from([None, None, True, False])


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join), *[SWITCH] * 4)
def test_any_text_is_read_or_refused_by_name(read, path, text, a, b, c, d):
    try:
        table = read(text, header=a, row_labels=b, symmetric=c, diagonal=d)
    except ValueError as error:
        assert str(error).startswith(str(path))
    else:
        m, n = table.values.shape
        assert len(table.row_labels or range(m)) == m > 0
        assert len(table.column_labels or range(n)) == n > 0


@pytest.mark.parametrize(
    ("text", "options", "values", "labels"),
    [
        ("land,2020,2021\na,1,2\nb,3,4\n", {}, [[1, 2], [3, 4]], ("2020", "2021")),
        ("2000,2001\n1999,2005\n", {}, [[2000, 2001], [1999, 2005]], None),
        ("name,10,20\na,1,2\nb,3,4\n", {}, [[1, 2], [3, 4]], ("10", "20")),
        ("SampleID,x,y\n101,1,2\n105,3,4\n", {}, [[1, 2], [3, 4]], ("x", "y")),
        ("Survey, 2024\n1,2,3\n4,5,6\n", {}, [[1, 2, 3], [4, 5, 6]], None),
        ("7,9\n1,0.5\n0.5,1\n", {"symmetric": True}, [[1, 0.5], [0.5, 1]], ("7", "9")),
    ],
)
def test_numbers_in_titles_and_labels(read, text, options, values, labels):
    table = read(text, **options)
    assert_array_equal(table.values, values)
    assert table.column_labels == labels


def test_a_column_of_years_may_be_row_labels(read):
    table = read("Year,x\n2001,1.5\n2002,3\n", row_labels=True)
    assert table.row_labels == ("2001", "2002") and table.values.shape == (2, 1)


def test_decimal_commas_in_a_file_of_commas_are_refused(read):
    with pytest.raises(ValueError, match=r"line 1: the header has 2 names.*4 cells"):
        read("a,b\n1,5,2,5\n3,5,4,5\n")


def test_a_formula_without_a_saved_value_is_not_a_missing_number(read):
    book = workbook(data=[["a", "b"], [1, 0.5], ["=-0.7", 1], [2, 3]])
    with pytest.raises(ValueError, match="line 3: cell A3 is a formula with no saved"):
        read(book)

    def saved(cell):
        file = io.BytesIO()
        with (
            zipfile.ZipFile(io.BytesIO(book)) as old,
            zipfile.ZipFile(file, "w") as new,
        ):
            for name in old.namelist():
                new.writestr(name, re.sub(rb'<c r="A3".*?</c>', cell, old.read(name)))
        return np.asarray(read(file.getvalue()))[1, 0]

    assert saved(b'<c r="A3"><f>-0.7</f><v>-0.7</v></c>') == -0.7
    assert np.isnan(saved(b'<c r="A3" t="str"><f>""</f><v></v></c>'))


@pytest.mark.parametrize("name", ["GeneID", "userId", "entrezid", "id_person"])
def test_numeric_identifiers_are_row_labels(read, name):
    table = read(f"{name}\tx\ty\n653635\t2\t5\n7157\t20\t11\n")
    assert table.row_labels == ("653635", "7157") and table.values.shape == (2, 2)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("x,PlotID\n1.5,4\n2,4\n", [2]),
        ("Zip code,x\n10115,1.5\n10115,2\n", [1]),
        ("SEQN,x\n83732,1.5\n83733,2\n83741,7\n", [1]),
        ("Year,x,label\n2001,1.5,0\n2002,2,1\n", [1, 3]),
        ("site,x,date\nAsh,1.5,20240131\nElm,2,20240201\n", [3]),
        ("value_date,x\n20240131,1.5\n20240201,2\n", [1]),
        ("x,PriceDate\n1.5,20240131\n2,20240201\n", [2]),
        ("Time Value,x\n1600000000,1.5\n1600000007,2\n", [1]),
        ("ts,x\n1600000000.5,1.5\n1600000007.5,2\n", [1]),
        ("x,at\n1.5,1600000009.5\n" + "2,1600000007.5\n" * 5, [2]),
        ("1 1.5\n2 2\n3 0.5\n4 7\n", [1]),
    ],
)
def test_columns_that_may_be_identifiers_are_refused(read, text, columns):
    flag = ",".join(map(str, columns))
    with pytest.raises(ValueError, match=f"--ignore {flag} .*--no-ignore"):
        read(text)
    assert read(text, ignore=columns).values[:2].tolist() == [[1.5], [2]]
    assert read(text, ignore=()).values.shape[1] == 1 + len(columns)


@pytest.mark.parametrize("text", ["Lipid,x\n12,1.5\n15,2\n19,7\n", "x,time\n1,5\n"])
def test_other_whole_numbers_are_data(read, text):
    assert read(text).values.shape[1] == 2


@pytest.mark.parametrize(("name", "form"), [("gdp", np.array), ("trade_usd", np.rint)])
def test_amounts_of_the_size_of_unix_times_are_data(read, name, form):
    amounts = form(np.random.default_rng(0).uniform(1e9, 2e9, 20))
    table = read(f"{name},x\n" + "".join(f"{amount},0.5\n" for amount in amounts))
    assert table.values[:, 0].tolist() == amounts.tolist()


def test_a_first_column_of_incomes_is_data(read):
    table = read("income,age,kids\n24162,40,3\n81337,30,1\n55019,50,2\n")
    assert table.values.shape == (3, 3)


def test_columns_are_ignored_by_name(read):
    assert read("a,b,c\n1,2,3\n", ignore="B").column_labels == ("a", "c")
    with pytest.raises(ValueError, match="there is no column 'd'"):
        read("a,b,c\n1,2,3\n", ignore=["d"])


@pytest.mark.parametrize(
    ("foot", "rows"),
    [("Mean,2,7\nSD,1.4,2.8\n", 2), ("mean,20,70\n", 3), ("SD,2,7\nAverage,2,7\n", 3)],
)
def test_statistics_are_left_out_from_a_true_mean_on(read, foot, rows):
    table = read(",a,b\np,1,5\nq,3,9\n" + foot)
    assert len(table.values) == len(table.row_labels) == rows


@pytest.mark.parametrize("labels", [("B C", "2A", "d"), ("b.c", "X2a", "d")])
def test_rows_are_matched_to_columns_whatever_their_spelling(read, labels):
    text = ",2a,b c,d\n{},.5,1,.954\n{},1,.5,-.25\n{},-.25,.954,1\n".format(*labels)
    table = read(text, symmetric=True)
    assert_array_equal(table.values, C)
    assert table.row_labels == table.column_labels == ("2a", "b c", "d")


def test_rows_in_another_order_are_not_taken_as_they_come(read):
    with pytest.raises(ValueError, match="once rows are matched by label"):
        read(",a,b,c\nB,1,.9,.1\nA,.9,1,.5\nC,.1,.5,1\n", symmetric=True)


def test_labels_that_do_not_pair_off(read):
    assert "'p' and 'a'" in read(",a,b\np,1,.5\nq,.5,1\n", symmetric=True).notes[0]
    with pytest.raises(ValueError, match="row 'b' is in the place of the column 'a'"):
        read(",a,b\nb,1,.5\nq,.5,1\n", symmetric=True)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("XFD90000", "x"),
        ("H2", 7),
        ("D3", "check"),
        ("D3", 7),
        ("A9", "By Ann"),
        ("B9", 7),
    ],
)
def test_a_stray_cell_is_named(read, cell, value):
    book = openpyxl.load_workbook(io.BytesIO(workbook(data=[["a", "b", "c"], *C])))
    book.active[cell] = value
    book.save(file := io.BytesIO())
    table = read(file.getvalue())
    assert_array_equal(table.values, C)
    assert f"stray cell outside the table: {cell} ('{value}')" in table.notes[0]


@pytest.mark.parametrize("index", [True, False])
def test_a_wide_table_keeps_every_digit_and_gap(read, index):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 40)) * 10.0 ** rng.integers(-300, 300, (200, 40))
    values[150:, 5:8] = nan
    assert_array_equal(read(pd.DataFrame(values).to_csv(index=index)).values, values)


@settings(max_examples=300)
@given(st.lists(st.text("0123456789..--+eE x", max_size=6), min_size=1, max_size=2))
def test_the_quick_parser_agrees_with_python_or_declines(cells):
    values = parse_floats("\n".join(cells).encode())
    if values is not None:
        assert_array_equal(values, [float(cell or "nan") for cell in cells])


@pytest.mark.parametrize("cell", ["1.2.3", "2020-01-05", "1e", "1e5.5", "5%", "1e999"])
def test_a_fault_in_a_wide_table_is_found(read, cell):
    with pytest.raises(ValueError, match=f"line 3: column 31 has '{cell}'"):
        read(("0.5," * 30 + "1\n") * 2 + "0.5," * 30 + cell)
