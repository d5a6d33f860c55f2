import os
import stat

import pytest

from pymanopt_psd.io import read_table
from pymanopt_psd.io.writing import check_writable, replacing, write_csv


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "answer.csv"
    path.write_text("old")
    with pytest.raises(OSError, match="answer.csv"), replacing(path) as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_links_and_permissions_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write_csv(link, [["a", 1]])
    assert link.is_symlink() and target.read_text() == "a,1\n"
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


def test_a_pipe_is_written_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    check_writable(pipe)
    write_csv(pipe, [["a", 1]])
    assert os.read(reader, 99) == b"a,1\n" and pipe.is_fifo()
    os.close(reader)


def test_a_file_that_the_shell_opened_is_added_to(tmp_path):
    with open(tmp_path / "log", "a") as log:
        print("earlier", file=log, flush=True)
        write_csv(f"/dev/fd/{log.fileno()}", [["a", 1]])
    assert (tmp_path / "log").read_text() == "earlier\na,1\n"


def test_checking_leaves_nothing_behind(tmp_path):
    check_writable(tmp_path / ("x" * 250))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["labels.csv", "labels.tsv"])
def test_formulas_stay_text_and_read_back(tmp_path, name):
    labels = ("=1+1", "+x", "-x", "@SUM(A1)", "'=x", "'tis", 'a,"b"', "# 1", "% fat")
    write_csv(tmp_path / name, [["name", "x"], *([label, -0.5] for label in labels)])
    lines = (tmp_path / name).read_text().splitlines()
    assert not any(line.startswith(tuple("=+-@")) for line in lines)
    table = read_table(tmp_path / name)
    assert table.row_labels == labels and (table.values == -0.5).all()
