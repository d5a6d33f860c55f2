"""Each flag that a reader's error or note recommends works on the file that got it."""

import ast
import contextlib
import io
import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from pymanopt_psd import cli

CUT, PCA, REPAIR = "maxcut", "sparse-pca --rho 0", "nearest-correlation"
RING = "".join(f"{i},{(i + 1) % 6}\n" for i in range(6))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def arrays(**variables):
    np.savez(file := io.BytesIO(), **variables)
    return file.getvalue()


# The command, the file, and each way to follow the advice.
CASES = [
    (CUT, "a\tb\t3,000\n", "--decimal ,", "--decimal ."),
    (CUT, "1;2;1.500\n", "--decimal ,"),
    (f"{CUT} --decimal .", "a;b;0,5\n", "--decimal ,"),
    (CUT, "a|b\nb|c\na|c\n", "--separator '|'"),
    (CUT, "１，２\n２，３\n", "--separator '，'"),
    (CUT, "1 2 1082040961\n", "--columns 1,2", "--columns 1,2,3"),
    (CUT, "0 2 0\n2 0 1\n0 1 0\n", "--format matrix", "--format edges --repeats max"),
    (CUT, "0,1\na,b\nb,c\n", "--no-header"),
    (CUT, "0,1\n1,2\n", "--header"),
    (CUT, "p,q\n1,2\n2,3\n3,4\n", "--no-header --columns 1,2"),
    (CUT, "a,b,km\n1,2,5\n", "--columns 1,2", "--no-header --columns 1,2"),
    (CUT, "node1,node2\nnode2,node3\n", "--header"),
    (CUT, "x,y\na,b\n", "--header", "--no-header"),
    (CUT, "v1,v2\nv3,v4\n", "--header", "--no-header"),
    (CUT, "1 2 7 9\n", "--columns 1,2", "--columns 1,2,3"),
    (
        CUT,
        "5,1,1,1\n1,0,2,1\n1,2,0,3\n1,1,3,0\n",
        "--columns 1,2",
        "--columns 1,2,3",
        "--format matrix",
    ),
    (CUT, "p,q,r,s\n4,a,0,b\n", "--columns q,s,p"),
    (CUT, "from,to,year\n1,2,1999\n", "--columns 1,2,3"),
    (CUT, "to,from,km,toll\n1,2,7,9\n", "--columns 2,1", "--columns 2,1,3"),
    (
        CUT,
        "id,a,b\n1,5,7\n",
        "--columns 2,3",
        "--columns 1,2,3",
        "--no-header --columns 2,3",
    ),
    (CUT, "a,b,1\nb,a,3\n", "--repeats sum", "--repeats mean", "--repeats max"),
    (CUT, "a,b,1\nb,a,1\n", "--repeats sum"),
    (CUT, "% remark\n6 6 3\n2 1 1\n3 2 1\n4 3 1\n", "--separator space"),
    (f"{CUT} --format edges", "% sym unweighted\n1 2\n", "--format edges"),
    (CUT, "3 2\n1 2\n1 3\n", "--format edges", "--format gset"),
    (CUT, "5 9\n1 2\n2 3\n", "--format edges"),
    (CUT, "3 1\n1 2 1\n1 3 1\n", "--format gset"),
    (CUT, "1000000000000 1\n1 2\n", "--format edges"),
    (CUT, "% sym dynamic\n1 2 1 5\n", "--columns 1,2"),
    (CUT, "from,to\nAnn,Bo\nann,Bo\n", "--columns 1,2"),
    (CUT, "1,2\n2,3\n3,4o\n", "--columns 1,2"),
    (CUT, "0.5,1,2\n", "--columns 2,3,1"),
    (CUT, "1,.5\n.5,1\n", "--columns 1,2", "--format matrix"),
    (CUT, "Zoë,b\n".encode() + "Zoë,b\n".encode("cp1252"), "--encoding cp1252"),
    (CUT, "Юра,b\nb,c\n".encode("cp1251"), "--encoding cp1251"),
    (CUT, "a,b\nb,c\n".encode("utf-16-le"), "--encoding utf-16-le"),
    (f"{CUT} --encoding ascii", "Zoë,b\nb,c\n", "--encoding utf-8"),
    (PCA, "1|2\n3|5\n", "--separator '|'"),
    (PCA, "a,b\n1,5,2,5\n3,5,4,5\n", "--no-header"),
    (PCA, "1,b,3\n4,5,6\n", "--header"),
    (PCA, "0,1\n0.5,0.25\n0.1,0.75\n", "--no-header"),
    (
        PCA,
        "id,x,y\n7,.5,.25\n9,.1,.75\n",
        "--no-row-labels --no-ignore",
    ),
    (PCA, "1,2019,2020\n2,0.5,0.25\n3,0.1,0.75\n", "--header", "--no-header"),
    (PCA, "3,4\n7,1\n2,9\n", "--header", "--center"),
    (PCA, "x,PlotID\n1.5,4\n2,4\n", "--ignore 2", "--no-ignore"),
    (f"{PCA} --ignore 1", arrays(A=np.eye(2)), "--no-ignore"),
    (PCA, "2,1\n1,3\n", "--no-covariance"),
    (f"{PCA} --center", "2,1\n1,3\n", "--no-covariance"),
    (PCA, "x,y,v\na,b,.5\na,c,.2\nb,c,.1\n", "--covariance", "--no-covariance"),
    (
        PCA,
        "_TYPE_,_NAME_,a,b\nCOV,a,4,3\nCOV,b,3,9\nCORR,a,1,.5\nCORR,b,.5,1\n",
        "--covariance",
    ),
    (REPAIR, "4,1\n1,9\n", "--covariance"),
    (REPAIR, "0.5\n-0.25,0.9\n", "--no-diagonal", "--covariance --diagonal"),
    (REPAIR, "7,1,.5\n9,.5,1\n", "--row-labels"),
    (REPAIR, "0.5,2.5\n1,.5\n.5,1\n", "--header"),
    (REPAIR, arrays(A=np.eye(2), B=np.eye(3)), "--sheet B"),
    (REPAIR, arrays(A=np.eye(2), B=[[1]]), "--sheet B"),
    (REPAIR, workbook(A=[[1, 0], [0, 1]], B=[[1, 0], [0, 1]]), "--sheet B"),
    (REPAIR, workbook(A=[[1, 0.5], [",5**", 1]]), "--decimal ,"),
    ("poses", "EDGE_SE2 0 1 1 0 0 1 0 5 1 0 1\n", "--no-cross-terms"),
]
# These name a flag that the user gave, and recommend none.
NO_ADVICE = "--center is for data, so it cannot go with --covariance."


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("advice") / "file"

    def run(command, content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with (
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()) as said,
        ):
            status = cli.main([*shlex.split(command), str(path)])
        return status, said.getvalue()

    return run


@pytest.fixture(scope="module")
def messages(run):
    return [run(command, content)[1] for command, content, *_ in CASES]


def flags(text):
    return set(re.findall(r"--[a-z][-a-z]*", text))


@pytest.mark.parametrize("index", range(len(CASES)))
def test_the_advice_works(run, messages, index):
    (command, content, *ways), message = CASES[index], messages[index]
    assert flags(ways[0]) & flags(message) or flags(command) & flags(message), message
    for way in ways:
        status, said = run(f"{command} {way}", content)
        assert status == 0, (way, said)
    errors = "".join(line for line in message.splitlines() if "error" in line)
    assert flags(errors) <= flags(" ".join([command, *ways]))


def texts_with_flags(node):
    """A pattern for each string below a node that has a flag, or has one put in it."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return  # a docstring
    if isinstance(node, ast.FunctionDef) and node.name == "add_arguments":
        return
    if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "USAGE":
        return
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        if flags(node.value) and node.value != NO_ADVICE:
            yield re.escape(node.value)
    elif isinstance(node, ast.JoinedStr):
        if re.search(r"--[a-z]|\{[^}]*flag|[a-z]=(True|False)", ast.unparse(node)):
            yield "".join(
                re.escape(part.value) if isinstance(part, ast.Constant) else ".*"
                for part in node.values
                if not isinstance(part, ast.Constant) or part.value
            )
    else:
        for child in ast.iter_child_nodes(node):
            yield from texts_with_flags(child)


def test_every_message_with_a_flag_has_a_case(messages):
    folder = Path(cli.__file__).parent
    commands = ("maxcut.py", "nearest_correlation.py", "sparse_pca.py")
    files = [*(folder.parent / "io").rglob("*.py"), *(folder / c for c in commands)]
    patterns = [
        (file.name, pattern)
        for file in files
        for pattern in texts_with_flags(ast.parse(file.read_text(encoding="utf-8")))
    ]
    assert len(patterns) > 40
    said = "".join(messages)
    assert [each for each in patterns if not re.search(each[1], said)] == []


@pytest.mark.parametrize(
    ("command", "content"),
    [
        (CUT, "6,6,6.0,0.0\n1,-1,1,-1,1,-1\n" + RING),
        (CUT, "a;b;0,5\nb;c;0.5\n"),
        (PCA, "a\nb\nc\n"),
        (REPAIR, "1,.5,\n.5,1,\n.2,.1,.3\n.4,.4,.4\n"),
        (REPAIR, "1,.5,.2\n.5,1,.3\n"),
        (REPAIR, "0,.5\n.5,0\n"),
    ],
)
def test_no_flag_is_named_where_none_would_work(run, command, content):
    status, said = run(command, content)
    assert status == 2 and not flags(said), said


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (",a,b\na,0,.5\nb,.5,0\n", "pass --format matrix"),
        ("1 2 7 9\n2 1 8 9\n", r"--columns 1,2,3 \(with --repeats sum"),
        ("1 2 7 9\n2 3 x 9\n", r"1,2 for no weights. Another .*column 3 has 'x'"),
        ("1\t1\n2\t-0.3\t1\n3\t-0.3\t2\t1\n", r"that follow\. Another reading fails"),
    ],
)
def test_a_flag_is_tried_before_it_is_named(run, content, advice):
    assert re.search(advice, run(CUT, content)[1])
