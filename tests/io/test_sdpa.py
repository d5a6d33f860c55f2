import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.linalg import block_diag

from pymanopt_psd.io import read_sdpa

HEADER = "1\n2\n2 -2\n1.0\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("sdpa") / "problem.dat-s"


@pytest.fixture(scope="module")
def read(path):
    def write_and_read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sdpa(path)

    return write_and_read


def test_comments_braces_and_remarks(read):
    text = """\
"A title, with (punctuation)
* and a comment
   2  = mDIM
   2  nBLOCK
  (2, -1) = bLOCKsTRUCT
{+4.8D+01,
 -8}
0 1 1 2 -1.5d0
* between the entries
{1, 1, 1, 1, 10}
2 1 2 1 3  * the lower triangle
2 1 1 2 3
2 2 1 1 .5
"""
    program = read(gzip.compress(text.replace("\n", "\r\n").encode("utf-16")))
    assert program.block_sizes == (2, -1)
    assert_array_equal(program.values, [48, -8])
    F0, F1, F2 = (F.toarray() for F in [program.objective, *program.matrices])
    assert_array_equal(F0, [[0, -1.5, 0], [-1.5, 0, 0], [0, 0, 0]])
    assert_array_equal(F1, np.diag([10, 0, 0]))
    assert_array_equal(F2, [[0, 3, 0], [3, 0, 0], [0, 0, 0.5]])
    assert "1 value given in both triangles" in program.notes[0]


@given(
    st.lists(st.integers(-3, 4).filter(bool), min_size=1, max_size=4),
    st.integers(1, 4),
    st.integers(0, 99),
)
def test_round_trip(read, sizes, m, seed):
    rng = np.random.default_rng(seed)
    values, entries, expected = rng.normal(size=m), [], []
    for matrix in range(m + 1):
        blocks = [
            np.triu(rng.normal(size=(s, s))) if s > 0 else np.diag(rng.normal(size=-s))
            for s in sizes
        ]
        for number, block in enumerate(blocks, 1):
            for i, j in np.argwhere(block):
                entries.append(f"{matrix} {number} {i + 1} {j + 1} {block[i, j]}")
        upper = block_diag(*blocks)
        expected.append(upper + np.triu(upper, 1).T)
    header = [m, len(sizes), " ".join(map(str, sizes)), " ".join(map(str, values))]
    program = read("\n".join(map(str, [*header, *rng.permutation(entries)])))
    assert program.block_sizes == tuple(sizes)
    assert_array_equal(program.values, values)
    found = [F.toarray() for F in [program.objective, *program.matrices]]
    assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", ": the file ends before the number of constraints"),
        ("source,target\n", ", line 1: expected the number of constraints"),
        ("1.5\n", ", line 1: the number of constraints cannot be 1.5"),
        ("1\n1\n0\n", ", line 3: the block sizes cannot be 0"),
        ("2\n1\n2\n1\n1 1 1 1 1\n", ", line 5: expected 2 numbers for the right-hand"),
        (HEADER + "0 1 1 1 1\n", ": constraint 1 of 1 has no entries"),
        (HEADER + "1 1 1 1 1\n1 1 2 2\n", ", line 6: expected 5 cells"),
        (HEADER + "1 1 1 1 nan\n", ", line 5: column 5 has no value"),
        (HEADER + "2 1 1 1 1\n", ", line 5: matrix 2 is outside 0..1"),
        (HEADER + "1 3 1 1 1\n", ", line 5: block 3 is outside 1..2"),
        (HEADER + "1 1 1 3 1\n", ", line 5: entry (1, 3) is outside block 1"),
        (
            HEADER + "1 2 1 2 1\n",
            ", line 5: entry (1, 2) is outside block 2, which is d",
        ),
        (HEADER + "1 1 1 1 1\n1 1 1 1 1\n", ", line 6: this entry was already given"),
        (HEADER + "1 1 1 2 1\n1 1 2 1 2\n", ", line 6: this entry was already given"),
        (HEADER + "1 1 1 1 1\n*INTEGER\n*1\n", ": integer variables"),
    ],
)
def test_faults_name_the_file_line_and_cause(read, path, text, message):
    with pytest.raises(ValueError) as error:
        read(text)
    assert str(error.value).startswith(f"{path}{message}")


@pytest.mark.parametrize("text", ["1000000000000\n", "1\n1\n1000000000000\n"])
def test_a_size_beyond_memory_is_refused_with_an_estimate(read, text):
    with pytest.raises(MemoryError, match=r"needs about \d+ [TP]B"):
        read(text)


@settings(max_examples=200)
@given(st.integers(0, 30), st.integers(0, 3), st.text('01 -.,{"e\n', max_size=4))
def test_a_damaged_file_is_read_or_refused_by_name(read, path, start, cut, patch):
    text = HEADER + "0 1 1 2 1\n1 2 2 2 1\n"
    try:
        program = read(text[:start] + patch + text[start + cut :])
    except (ValueError, MemoryError) as error:
        assert str(error).startswith(str(path))
    else:
        assert len(program.matrices) == len(program.values)


def test_a_title_without_a_comment_mark(tmp_path):
    path = tmp_path / "titled.dat-s"
    path.write_text("Small problem\n1\n1\n2\n4\n0 1 1 2 1\n1 1 1 1 1\n1 1 2 2 1\n")
    program = read_sdpa(path)
    assert program.values.tolist() == [4] and "Small problem" in program.notes[0]


def test_remarks_after_the_counts_may_hold_numbers(read):
    header = "1 (1 constraint)\n1block, 2 x 2\n2 (2 by 2)\n4 (1 value)\n"
    program = read(header + "1 1 1 1 1\n")
    assert program.block_sizes == (2,) and program.values.tolist() == [4]


@pytest.mark.parametrize("order", [2, 5])
def test_the_dense_format_is_named(read, order):
    rows = ("{" + ", ".join(map(str, row)) + "}" for row in np.eye(order, dtype=int))
    matrix = "{ " + "\n".join(rows) + " }\n"
    with pytest.raises(ValueError, match="line 5: this is SDPA's dense format"):
        read(f"1\n1\n{order}\n{{1}}\n" + 2 * matrix)
