"""Correlation matrices as statistics programs, spreadsheets and journals write them."""

import csv
import io
import itertools

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pymanopt_psd.io import read_graph

C = np.array([[1, 0.5, -0.25], [0.5, 1, 0.75], [-0.25, 0.75, 1]])
NAMES = ["age", "pay (USD)", "N", "debt, net", "x", "10Y", "Größe"]
FOOTNOTES = ["* p<0.05, ** p<0.01", "**. Correlation is significant at the 0.01 level."]
FORMS = st.sampled_from([",", ";", "\t", "xlsx", "stata"])
SYMMETRIC = st.sampled_from([True, None])


def saved(rows, form):
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(file := io.BytesIO())
        return file.getvalue()
    if form == "stata":
        return "".join(",".join(f'="{cell}"' for cell in row) + "\n" for row in rows)
    if form == ";":
        rows = [[r[0], *(str(cell).replace(".", ",") for cell in r[1:])] for r in rows]
    csv.writer(text := io.StringIO(), delimiter=form).writerows(rows)
    return text.getvalue()


@st.composite
def matrices(draw):
    """Names, values, and the cell in which each value is printed."""
    n = draw(st.integers(3, len(NAMES)))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    half = np.triu(rng.integers(-99, 100, (n, n)) / 100, 1)
    values = half + half.T + np.eye(n)
    stars, brackets, zero = (draw(st.booleans()) for _ in range(3))

    def cell(i, j):
        value = float(values[i, j])
        if not (stars or brackets):
            return value
        text = f"{abs(value):.2f}".removeprefix("" if zero else "0")
        if value < 0:
            text = f"({text})" if brackets else f"-{text}"
        return text + "**" * (stars and 0.3 < abs(value) < 1)

    return draw(st.permutations(NAMES))[:n], values, cell


def assert_is(table, names, values):
    assert table.row_labels == table.column_labels == tuple(names)
    assert_array_equal(table.values, values)


@settings(max_examples=80)
@given(matrices(), FORMS, SYMMETRIC, st.data())
def test_one_pair_in_each_row(read, matrix, form, symmetric, data):
    names, values, cell = matrix
    side, diagonal = data.draw(st.sampled_from([-1, 0, 1])), data.draw(st.booleans())
    pairs = list(itertools.product(range(len(names)), repeat=2))
    if data.draw(st.booleans()):
        pairs = [(i, j) for j, i in pairs]
    pairs = [(i, j) for i, j in pairs if side * (i - j) >= 0 and (diagonal or i != j)]
    rows = [["a", "b", "r"], *([names[i], names[j], cell(i, j)] for i, j in pairs)]
    if data.draw(st.booleans()):
        extra = [["n", "p"]] + [[80, 0.01]] * len(pairs)
        rows = [[*r[:2], n, r[2], p] for r, (n, p) in zip(rows, extra, strict=True)]
    if data.draw(st.booleans()):
        rows = [[k or "", *row] for k, row in enumerate(rows)]
    title = data.draw(st.sampled_from([[], [["Correlations"]]]))
    assert_is(read(saved(title + rows, form), symmetric=symmetric), names, values)


@settings(max_examples=150)
@given(matrices(), FORMS, SYMMETRIC, st.data())
def test_as_journals_print_it(read, matrix, form, symmetric, data):
    names, values, cell = matrix
    n = len(names)
    numbered, cut, moments, tests, ragged = (data.draw(st.booleans()) for _ in range(5))
    edge = data.draw(st.sampled_from([1, "—", ""]))
    # Without any of these signs the last row could be a statistic, and is refused.
    looks_like_one = names[-1] == "N" or (edge == 1 and values[-1].min() >= 0)
    assume(numbered or moments or not (cut and looks_like_one))
    across = list(range(1, n + 1)) if numbered else names
    rows = [["Variable", *["M", "SD"] * moments, *across[: n - cut]]]
    for i, name in enumerate(names):
        cells = [cell(i, j) for j in range(i)] + [edge] * bool(edge)
        cells = (cells + [""] * n * (not ragged))[: n - cut]
        rows.append([f"{i + 1}. {name}" if numbered else name, *[41.5, 0.5] * moments])
        rows[-1] += cells
        if tests and i:
            rows.append(["", *["", ""] * moments, *["(0.01)"] * i])
    rows += [
        [note] for note in data.draw(st.lists(st.sampled_from(FOOTNOTES), max_size=2))
    ]
    table = read(saved(rows, form), symmetric=symmetric or (edge != 1) or None)
    assert_is(table, names, values)


@settings(max_examples=30)
@given(matrices(), FORMS, SYMMETRIC, st.sampled_from(["SPSS", "SAS", "plain"]))
def test_statistics_above_the_matrix(read, matrix, form, symmetric, program):
    names, values, cell = matrix
    n = len(names)
    above = [["MEAN", *[4.5] * n], ["STDDEV", *[2] * n], ["count", *[80] * n]]
    rows = [[name, *(cell(i, j) for j in range(n))] for i, name in enumerate(names)]
    corner = {"SPSS": ["ROWTYPE_", "VARNAME_"], "SAS": ["_TYPE_", "_NAME_"]}.get(
        program
    )
    if corner:
        above = [[kind, "", *rest] for kind, *rest in above]
        rows = [["CORR", *row] for row in rows]
    rows = [[*(corner or [""]), *names], *above, *rows]
    assert_is(read(saved(rows, form), symmetric=symmetric), names, values)


@pytest.mark.parametrize("symmetric", [True, None])
@pytest.mark.parametrize(
    "write",
    [
        lambda frame: frame.stack().to_csv(),
        lambda frame: frame.stack().to_csv(header=False),
        lambda frame: frame.stack().reset_index().to_csv(),
        lambda frame: frame.stack().reset_index().to_csv(index=False, sep=" "),
        lambda frame: frame.reset_index().melt("index").to_csv(index=False),
        lambda frame: frame.stack().to_excel(file := io.BytesIO()) or file.getvalue(),
    ],
)
def test_pairs_from_pandas(read, write, symmetric):
    frame = pd.DataFrame(C, list("abc"), list("abc"))
    assert_is(read(write(frame), symmetric=symmetric), "abc", C)


@pytest.mark.parametrize(
    "text",
    [
        '"Var1" "Var2" "Freq"\n"1" "b" "a" .5\n"2" "c" "a" -.25\n"3" "c" "b" .75\n',
        "x,y,r\na,a,NA\na,b,.5\na,c,-.25\nb,a,.5\nb,b,NA\nb,c,.75\nc,c,NA\n",
        "var1,var2,cor,statistic,method\na,b,.5,2,P\na,c,-.25,1,P\nb,c,.75,4,P\n",
        "a,b,.5\na,c,-.25\nb,c,.75\na,b,.5\n",
        "r,x,y\n.5,a,b\n-.25,a,c\n.75,b,c\n",
        "x,,y,r\na,,b,.5\na,,c,-.25\nb,,c,.75\n",
        ",M,SD,,1.0,2.0\n1. a,4,1,,,\n2. b,3,1,,.5,\n3. c,7,2,,-.25,.75\n",
        ",a,b,c\na,1,,\nb,.5,1,\np,(.01),,\nc,-.25,.75,1\np,(.3),(.2),\n",
        "0,1,2\na,b,.5\na,c,-.25\nb,c,.75\n",
        "Correlations of our survey\nid a b c\na 1\nb .5 1\nc -.25 .75 1\n",
        "set,x,y,how,r\nall,a,b,P,.5\nall,a,c,P,-.25\nall,b,c,P,.75\n",
        ",label,a,b,c\na,A,1,.5,-.25\nb,Bee,.5,1,.75\nc,c,-.25,.75,1\n",
        "a,A,1\na,B,.5\na,C,-.25\nb,B,1\nb,C,.75\nc,C,1\n",
        ",a,b,c\na,(.81)\nb,.5**,(.9)\nc,-.25,.75,(.7)\nNote. Alphas in parentheses.\n",
        ",a,b,c\na,1\nb,.5* (.01),1\nc,–.25 (.2),.75† (.06),1\n",
        "   a b c\na 1\nb .5* 1\nc -.25 .75** 1\n* p<0.05, ** p<0.01\n",
        ",a,b,c\na,1\nb,.5,1\nc,-.25,.75,1\nM,3,4,5\nSD,1,1,2\nAlpha,.8,.7,.9\n",
        ",(1),(2),(3)\n(1) a,1,,\n(2) b,.5,1,\n(3) c,-.25,.75,1\n",
        ",1,2\na,,\nb,.5,\nc,-.25,.75\n",
        ",a,b,c\na,1,.5*,(.25)\nb,,1,.75\nc,,,1\n",
        ",a,,b,c\na,1,,.5,-.25\nb,.5,,1,.75\nc,-.25,,.75,1\n",
        '="",="(1)",="",=""\n="",="",="",=""\n="",="a",="b",="c"\n="a",="1",="",=""\n'
        '="b",="0.5***",="1",=""\n="",="(0.000)",="",=""\n="c",="-0.25",="0.75",="1"\n'
        '="N",="74",="",=""\n="p-values in parentheses"\n="* p<0.05, ** p<0.01"\n',
        ',a,b,c\na,1\nb,"=""0.5""",1\nc,-.25,.75,1\n',
        ",a,b,c\na,−\nb,.5,−\nc,−.25,.75,−\n",
        ",a,b\na,1.0E+00,\nb,5.0E-01,1.0E+00\nc,-2.5E-01,7.5E-01\n",
        ",a,b,c\na,--\nb,.5,--\nc,-.25,.75,--\n",
        ",a,b,c\na,1\nb,.5,1\nc,-.25,.75,1\nTotal,1.25,2.25,1.5\n",
        ",1,2,3\n1. a,1\n2. b,.5,1\n3. c,-.25,.75,1\nTotal,.8,.7,.9\n",
        ",1,2,3\nInputs\n1. a,1\n2. b,.5,1\nOutputs\n3. c,-.25,.75,1\n",
        ",1,2,3\n2. b,.5,1,.75\n1. a,1,.5,-.25\n3. c,-.25,.75,1\n",
        "VARNAME_,ROWTYPE_,a,b,c\n,N,9,9,9\na,CORR,1\nb,CORR,.5,1\nc,CORR,-.25,.75,1\n",
        "a,b,c,g,_TYPE_,_NAME_\n1,,,7,CORR,a\n.5,1,,7,CORR,b\n-.25,.75,1,7,CORR,c\n",
    ],
)
def test_one_matrix_in_many_layouts(read, text):
    assert_is(read(text, symmetric=True), "abc", C)


@pytest.mark.parametrize("symmetric", [True, None])
def test_marks_in_a_matrix_without_labels(read, symmetric):
    table = read("1,.5*,(.25)\n.5*,1,.75\n(.25),.75,1\n", symmetric=symmetric)
    assert_array_equal(table.values, C)


@pytest.mark.parametrize("symmetric", [True, None])
def test_an_empty_column_inside_a_matrix(read, symmetric):
    table = read("1,,.5,-.25\n.5,,1,.75\n-.25,,.75,1\n", symmetric=symmetric)
    assert_array_equal(table.values, C)


def test_pairs_of_numbered_variables(read):
    pairs = itertools.product(range(3), repeat=2)
    text = "Var1,Var2,value\n" + "".join(
        f"{i + 1},{j + 1},{C[i, j]}\n" for i, j in pairs
    )
    assert_is(read(text, symmetric=True), "123", C)
    with pytest.raises(ValueError, match="may be a sample"):
        read(text)


def test_whole_numbers_under_statistics_are_no_pairs(read):
    text = ",a,b,c\nMean,3,4,5\nSD,1,1,2\na,4,1,2\nb,1,5,1\nc,2,1,9\n"
    assert_is(read(text, symmetric=True), "abc", [[4, 1, 2], [1, 5, 1], [2, 1, 9]])


@pytest.mark.parametrize("symmetric", [True, None])
@pytest.mark.parametrize("name", ["Alpha", "Omega", "Total", "gold"])
def test_a_last_row_that_may_be_a_statistic_or_a_variable(read, name, symmetric):
    triangle = "a,1\nb,.5,1\n"
    with pytest.raises(ValueError, match=f"line 4: the last row, '{name}', may be"):
        read(f",a,b\n{triangle}{name},.8,.7\n", symmetric=symmetric)
    for text in (
        f",a,b,{name}\n{triangle}{name},.8,.7,1\n",
        f",a,b\n{triangle}{name},.8**,.7\n",
        f",1,2\n1. a,1\n2. b,.5,1\n3. {name},.8,.7\n",
        f",M,a,b\na,3,1\nb,4,.5,1\n{name},5,.8,.7\n",
    ):
        values = [[1, 0.5, 0.8], [0.5, 1, 0.7], [0.8, 0.7, 1]]
        assert_is(read(text, symmetric=symmetric), ["a", "b", name], values)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (",1,2,3\n1 y,1\n3 y,.5,1\n2 m,-.25,.75,1\n", ["1 y", "3 y", "2 m"]),
        (",1,2,3\nx,1\nM,.5,1\nalpha,-.25,.75,1\n", ["x", "M", "alpha"]),
        (",NA,EU\nNA,1\nEU,.5,1\nAS,-.25,.75\n", ["NA", "EU", "AS"]),
        ("A a b\nA 1 .5 -.25\na .5 1 .75\nb -.25 .75 1\n", "Aab"),
    ],
)
def test_variables_with_misleading_names(read, text, names):
    assert_is(read(text, symmetric=True), names, C)


@pytest.mark.parametrize("symmetric", [True, None])
def test_a_variable_n_in_a_triangle_without_its_diagonal(read, symmetric):
    table = read(",N,E,O\nE,.2,,\nO,.1,.3,\nA,.4,.5,.6\n", symmetric=symmetric)
    assert table.column_labels == tuple("NEOA")
    assert table.values[0].tolist() == [1, 0.2, 0.1, 0.4]


def test_covariances_in_pairs_do_not_get_variances_of_one(read):
    with pytest.raises(ValueError, match="a variance is missing"):
        read("x,y,value\na,b,5\na,c,2\nb,c,3\n", symmetric=True, covariance=True)


def test_a_spoilt_number_in_a_header_is_named_by_default(read):
    with pytest.raises(ValueError, match="'5' where the number 2 should be"):
        read(",M,1,5,3\n1. a,3,1\n2. b,3,.5,1\n3. c,3,.2,.3,1\n")


def test_a_row_that_is_empty_without_its_mean_is_kept(read):
    assert read(",M,a,b\n,4,,\na,4,1,\nb,3,.5,1\n").values.shape == (3, 3)


def test_whole_covariances_are_no_identifiers(read):
    assert_is(read(",id,b\nid,4,1\nb,1,9\n"), ["id", "b"], [[4, 1], [1, 9]])


def test_a_missing_pair_is_a_missing_value(read):
    text = "x,y,r\na,b,.5\nb,c,.75\n"
    assert_is(read(text, symmetric=True), "abc", np.where(C < 0, np.nan, C))
    with pytest.raises(ValueError, match="row 'a', column 'c' is missing"):
        read(text, symmetric=True, missing=False)


@pytest.mark.parametrize(("covariance", "value"), [(True, 3), (False, 0.5)])
@pytest.mark.parametrize(
    "text",
    [
        "_TYPE_,_NAME_,a,b\nCOV,a,4,3\nCOV,b,3,9\nN,,8,8\nCORR,a,1,.5\nCORR,b,.5,1\n",
        "x,y,cov,cor\na,a,4,1\na,b,3,.5\nb,b,9,1\n",
    ],
)
def test_a_file_with_both_matrices(read, text, covariance, value):
    assert read(text, symmetric=True, covariance=covariance).values[1, 0] == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b,.5\nb,c,.1\na,b,.6\n", "line 3: this entry is 0.6, but 0.5 on line 1"),
        ("a,b,.5\nb,c,.1\nb,a,.6\n", "row 'a', column 'b' is 0.5, but 0.6"),
        ("age,b,.5\nb,c,.1\nAge,c,.6\n", "'age' and 'Age' may be one variable"),
        ("age,b,.5\nb,c,.1\nａｇｅ,c,.6\n", "may be one variable"),
        ("a,b,.5\nb,,.1\nb,c,.6\n", "line 2: the name of a variable is missing"),
        ("a,b,.5\nb,c,oops\na,c,.6\n", "line 2: column 3 has 'oops'"),
        ("x,y,u,v\na,b,.5,.1\nb,c,.1,.2\n", "several numbers"),
        ("id,age,x\n1,4,.5\n2,7,.1\n3,9,.2\n4,8,.3\n", "a square matrix is needed"),
        (",a,b\na,1,\nb,.5,1\n,.01,\n", "a square matrix is needed"),
        ("x,y,r\n,b,.5\n,c,.1\n,c,.2\n", "column 'x' is empty"),
        ("_TYPE_,_NAME_,a\nCORR,,1\n", "line 2: _NAME_ is empty"),
        ("x,y,cov\na,b,.5\nb,c,.1\n", "a variance is missing"),
        ("_TYPE_,_NAME_,a\nCORR,a,1\nCORR,a,1\n", "line 3: 'a' has a second row"),
        (
            ",a,b,c\na,1\nb,(.5),1\nc,-.2,.7,1\n",
            "line 3: '.*other numbers have a minus",
        ),
        (",a,b,c\na,(.8)\nb,(.5),(.9)\nc,.2,.7,(.7)\n", "brackets on the diagonal"),
        (",a,b\na,(2.5)\nb,.5,(1.5)\n", "brackets on the diagonal"),
        (",a,b\na,1\nb,(.5),1\nNote: not significant in brackets\n", "a footnote"),
        (",a,b,c\na,1\nb,(.5),1\nc,-,.7,1\n", "a dash may be zero"),
        (",a,b,c\na,1,(.01),(.2)\nb,.5,1,(.3)\nc,.2,.7,1\n", "must be symmetric"),
        ("1,,\n.5,1,\n(.01),,\n.2,.7,1\n(.2),(.01),\n", "a square matrix is needed"),
        (",a,b\na,1,.5\nb,.5,1\nscore,.2,.1\n", "a square matrix is needed"),
        (",a,b\na,1\nb,.5,1\nc,20,30\n", "line 4: .* the row 'c' has no column"),
        (",a,b\na,1\nb,.5,1\nc,-.2,oops\n", "line 4: column 3 has 'oops'"),
        (",M,a,b\n,4,,\na,4,1,\nb,3,.5,1\n", "the row '' has no column"),
        (",N,b\nN,80,80\nN,1,.5\nb,.5,1\n", "line 3: .* the row 'N' is repeated"),
        (",a,b,alpha\na,1,.5,.3\nb,,1,.4\n", "last column, 'alpha', may be a stat"),
        (",M,a,b\na,.2\nb,.1,.3\nc,.1,.2,.3\n", "'M' may be a statistic or a var"),
        (",M,1,2x\n1. a,3,1\n2. b,3,.5,1\n", "line 1: .*'2x' where the number 2"),
        ("_TYPE_,_NAME_,a,b\nCORR,c,1,.5\nCORR,d,.5,1\n", "row 'c' has no column"),
        ("x,y,pearson,spearman\na,b,.5,.4\nb,c,.1,.2\n", "several numbers"),
        (",a,b,c\na,1\nb,.5,1\n", "column 'c' is empty|expected 4 cells"),
        ("a,b,c\n1,.5,\n.5,1,\n", r"column 'c' is empty\.$"),
        ("1,0.7-\n0.7-,1\n", "line 1: column 2 has '0.7-'"),
        ("1,０．５\n０．５,1\n", "line 1: column 2 has '０．５'"),
    ],
)
def test_doubts_and_faults_name_their_cause(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, symmetric=True)


@pytest.mark.parametrize("symmetric", [None, False])
@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ("home,away,x,y\na,b,1.5,2\nb,c,0.5,3\nc,a,2,2\n", (3, 2)),
        ("from,to,value\na,b,1.5\nb,c,2\na,b,3\n", (3, 1)),
        ("x,y,z\n" + "".join(f"{k // 3},{k % 3},{k}.5\n" for k in range(9)), (9, 3)),
        (",mean,a,b\na,7,1,2\nb,8,3,4\n", (2, 3)),
        ("id,1,2\np,.5,.1\nq,.2,.3\nr,.4,.9\n", (3, 2)),
        (",1,2,7\n1. a,.5,.1,3\n2. b,.2,.3,4\n", (2, 3)),
        ("stars,x,y\n3*,1,2\n4*,2,5\n5*,3,1\n", (3, 2)),
    ],
)
def test_samples_stay_samples(read, text, shape, symmetric):
    assert read(text, symmetric=symmetric).values.shape == shape


@pytest.mark.parametrize("symmetric", [None, False])
@pytest.mark.parametrize("cell", ["2.5*", "(2.5)"])
def test_marks_in_samples_are_refused(read, cell, symmetric):
    with pytest.raises(ValueError, match=r"line 3: column 2 has '\(?2.5"):
        read(f"x,y\n1,2\n3,{cell}\n", symmetric=symmetric)


def test_wrapped_cells_in_an_edge_list_and_text_that_looks_like_them(path):
    path.write_text('from,to,weight\n="a",="b, c",="2"\n"d,="""",e",="a",3\n')
    graph = read_graph(path)
    assert graph.nodes == ["a", "b, c", 'd,="",e'] and graph.adjacency.sum() == 10


def test_a_full_width_weight_is_no_header(path):
    path.write_text("u,v,２．５\n", encoding="utf-8")
    with pytest.raises(ValueError, match="line 1: column 3 has '２．５'"):
        read_graph(path)


def test_an_empty_column_in_an_edge_list(path):
    path.write_text("a,,b\n1,,2\n2,,3\n")
    assert read_graph(path).nodes == [1, 2, 3]


PIECES = [*",,,,\n\n\n", *"abN12", ".5", "(.5)", "*", "-", "SD", "1. a", "r", '="', '"']


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join), SYMMETRIC)
def test_any_text_is_read_or_refused_by_name(read, path, text, symmetric):
    try:
        table = read(text, symmetric=symmetric)
    except ValueError as error:
        assert str(error).startswith(str(path))
    else:
        assert len(table.row_labels or table.values) == len(table.values) > 0
