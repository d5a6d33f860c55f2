"""The commands give one answer for a matrix, however it is laid out."""

import json

import numpy as np
import pytest

from pymanopt_psd import cli

PLAIN = ",a,b,c\na,1,.2,-.6\nb,.2,1,.4\nc,-.6,.4,1\n"
LAYOUTS = [
    "x;y;r;p\na;b;0,2;0,01\na;c;-0,6;0,04\nb;c;0,4;0,02\n",
    "_TYPE_,_NAME_,a,b,c\nN,,9,9,9\nCORR,a,1,,\nCORR,b,.2,1,\nCORR,c,-.6,.4,1\n",
    "Variable,M,SD,1,2\n1. a,4,1,,\n2. b,3,2,.2**,\n3. c,5,1,(.6)*,.4\n* p < .05\n",
]


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, text, status=0):
        (path := tmp_path / "r.csv").write_text(text)
        assert cli.main([*command.split(), str(path), "--json"]) == status
        return capsys.readouterr()

    return run


@pytest.mark.parametrize("text", LAYOUTS)
@pytest.mark.parametrize(
    ("command", "field"),
    [("nearest-correlation", "matrix"), ("sparse-pca --rho 0.1", "value")],
)
def test_the_answer_is_that_of_the_plain_matrix(run, command, field, text):
    found, expected = (json.loads(run(command, each).out) for each in (text, PLAIN))
    assert found["labels"] == list("abc")
    assert np.allclose(found[field], expected[field], atol=1e-4)


@pytest.mark.parametrize("text", LAYOUTS)
def test_a_matrix_is_not_centred_as_if_it_were_samples(run, text):
    assert "like a covariance" in run("sparse-pca --rho 0 --center", text, 2).err


@pytest.mark.parametrize("ending", ["bz2", "xz", "zst", "xlsx"])
def test_text_is_not_written_under_another_ending(run, tmp_path, monkeypatch, ending):
    monkeypatch.chdir(tmp_path)
    assert "writes text" in run(f"nearest-correlation -o o.{ending}", PLAIN, 2).err
