"""Compiled code on disk. Each test has its own home, and each run its own process."""

import compileall
import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import pymanopt_psd as psd

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's folders"),
]

PACKAGE = Path(psd.__file__).parent
HEADER = "from pymanopt_psd.kernels.compiler import inlined, kernel\n"
WHOLE = """
from pymanopt_psd.kernels.piece import unit

@kernel
def size(lanes):
    return unit() * len(lanes)
"""


class Machine:
    """A home, a working folder, and an install with a kernel that spans two files."""

    def __init__(self, root):
        self.root = root
        self.home, self.work, self.site = root / "home", root / "work", root / "site"
        self.kernels = self.site / "pymanopt_psd/kernels"
        self.cache = self.home / ".cache/pymanopt-psd"
        self.home.mkdir()
        self.work.mkdir()
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(PACKAGE, self.kernels.parent, ignore=ignore)
        (self.kernels.parent / "__init__.py").write_text("")  # For a quick start.
        (self.kernels / "piece.py").write_text(HEADER + "unit = inlined(lambda: 1)")
        (self.kernels / "whole.py").write_text(HEADER + WHOLE)

    def start(self, program, site=None, **variables):
        ours = ("NUMBA_", "XDG_")
        environment = {k: v for k, v in os.environ.items() if not k.startswith(ours)}
        environment |= {"HOME": self.home, "PYTHONPATH": site or self.site} | variables
        return subprocess.Popen(
            [sys.executable, "-B", "-c", textwrap.dedent(program)],
            cwd=self.work,
            env={k: str(v) for k, v in environment.items() if v is not None},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def finish(self, process):
        """The numbers printed by a run that neither warns nor leaves a stray file."""
        output, errors = process.communicate()
        assert (process.returncode, errors) == (0, "")
        assert list(self.work.iterdir()) == []
        return [int(word) for word in output.split()]

    def run(self, program, **options):
        return self.finish(self.start(program, **options))

    def sizes(self, lanes=(2,), before="", **options):
        """The kernel's value at each width, and then how many of them were loaded."""
        program = f"""
            {before}
            from pymanopt_psd.kernels.whole import size
            from numba.core import event

            with event.install_recorder("numba:compile") as recorder:
                print(*[size((0,) * n) for n in {lanes}])
            started = [e.data["dispatcher"] for _, e in recorder.buffer if e.is_start]
            print(len({lanes}) - sum(d.py_func is size.py_func for d in started))
        """
        return self.run(program, **options)

    def files(self):
        return {path for path in self.root.rglob("*") if path.is_file()}


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


@pytest.mark.parametrize("variable", [None, "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"])
def test_code_is_kept_in_the_cache_folder_only(machine, variable):
    chosen, before = machine.root / "chosen", machine.files()
    variables = {variable: chosen} if variable else {}
    assert machine.sizes(**variables) == [2, 0]
    folder = chosen / "pymanopt-psd" if variable else machine.cache
    assert machine.files() - before == {f for f in folder.rglob("*") if f.is_file()}
    assert machine.sizes(**variables) == [2, 1]


def test_a_second_solve_compiles_nothing(machine):
    shutil.copy(PACKAGE / "__init__.py", machine.kernels.parent)
    program = """
        from numba.core import event
        import pymanopt_psd as psd

        with event.install_recorder("numba:compile") as compilations:
            cut = psd.max_cut([[0, 2, 1], [2, 0, 1], [1, 1, 0]], seed=0)
        print(round(cut.value), len(compilations.buffer))
    """
    before = machine.files()
    value, compilations = machine.run(program)
    assert value == 3 and compilations > 0
    assert all(machine.cache in path.parents for path in machine.files() - before)
    assert machine.run(program) == [3, 0]


@pytest.mark.parametrize("zipped", [False, True])
def test_a_change_to_an_inlined_file_renews_the_code(machine, zipped):
    for unit in (1, 5):
        (machine.kernels / "piece.py").write_text(
            f"{HEADER}unit = inlined(lambda: {unit})"
        )
        site = zipped and shutil.make_archive(machine.root / "z", "zip", machine.site)
        assert machine.sizes(site=site) == [2 * unit, 0]


def test_a_process_that_outlives_an_edit_keeps_no_mixed_code(machine):
    """It compiles a new file, which inlines from an old one that it has imported."""
    (machine.kernels / "early.py").write_text(HEADER + WHOLE)
    piece = machine.kernels / "piece.py"
    old, new = piece.read_text(), HEADER + "unit = inlined(lambda: 5)"
    edit = "import pymanopt_psd.kernels.early, pathlib; "
    edit += f"pathlib.Path('{piece}').write_text({new!r})"
    assert machine.sizes(before=edit) == [2, 0]
    assert machine.sizes() == [10, 0]
    piece.write_text(old)
    assert machine.sizes() == [2, 0]


def test_other_versions_and_settings_share_nothing(machine):
    assert machine.sizes() == [2, 0]
    for change in (
        "numba.__version__ += '.1'",
        "numpy.__version__ += '.1'",
        "sys.version += ' '",
    ):
        assert machine.sizes(before=f"import numba, numpy, sys; {change}") == [2, 0]
    assert machine.sizes(NUMBA_BOUNDSCHECK=1) == [2, 0]
    assert machine.sizes(NUMBA_CPU_NAME="generic") == [2, 0]
    assert machine.sizes() == [2, 1]


def test_code_whose_source_is_absent_is_not_kept(machine):
    compileall.compile_dir(machine.kernels, quiet=1, legacy=True)
    for source in machine.kernels.glob("*.py"):
        source.unlink()
    before = machine.files()
    assert machine.sizes() == [2, 0]
    assert machine.files() == before


def test_closures_and_threaded_twins_are_not_confused(machine):
    source = """
        from numba import prange
        from pymanopt_psd.kernels.threads import threaded_kernel

        def times(factor):
            return kernel(lambda x: factor * x)

        @threaded_kernel
        def total(n):
            result = 0
            for i in prange(n):
                result += i
            return result
    """
    (machine.kernels / "kinds.py").write_text(HEADER + textwrap.dedent(source))
    program = """
        from numba.core import event
        from pymanopt_psd.kernels.kinds import times, total

        print(times(2)(1), times(3)(1))
        for threads in (1, 2):
            with event.install_recorder("numba:compile") as compilations:
                print(total(threads, 5), int(bool(compilations.buffer)))
    """
    assert machine.run(program, NUMBA_NUM_THREADS=2) == [2, 3, 10, 1, 10, 1]
    assert machine.run(program, NUMBA_NUM_THREADS=2) == [2, 3, 10, 0, 10, 0]


def flip_a_bit(path):
    """Inside the machine code, where pickle does not notice."""
    content = bytearray(path.read_bytes())
    content[content.index(b"\x7fELF") + 100] ^= 1
    path.write_bytes(content)


def put_a_folder(path):
    path.unlink()
    (path / "inner").mkdir(parents=True)


def test_damaged_files_cost_one_compilation(machine):
    damages = [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-100]),
        lambda path: path.write_bytes(b"garbage" * 100),
        lambda path: shutil.copy(intact, path),
        flip_a_bit,
        put_a_folder,
        lambda path: next(path.parent.glob("*.nbi")).write_bytes(b"garbage"),
        lambda path: (path.parents[1] / "checksum").write_bytes(b""),
        Path.unlink,
    ]
    lanes = range(1, len(damages) + 2)
    assert machine.sizes(lanes) == [*lanes, 0]
    before = machine.files()
    intact, *others = machine.cache.rglob("*.nbc")
    for damage, path in zip(damages, others, strict=True):
        damage(path)
    assert machine.sizes(lanes) == [*lanes, 1]
    assert machine.sizes(lanes) == [*lanes, len(lanes)]
    assert machine.files() == before


def test_wrong_permissions(machine):
    machine.work.chmod(0o500)
    if os.access(machine.work, os.W_OK):
        pytest.skip("permissions do not bind this user")
    assert machine.sizes() == [2, 0]
    before, (file,) = machine.files(), machine.cache.rglob("*.nbc")
    file.chmod(0)
    assert [machine.sizes(), machine.sizes()] == [[2, 0], [2, 1]]
    file.parent.chmod(0o500)
    assert machine.sizes() == [2, 0]
    flip_a_bit(file)
    assert machine.sizes() == [2, 0]
    assert machine.files() <= before


NO_ACCOUNT = "import pwd; pwd.getpwuid = {}.__getitem__"


@pytest.mark.parametrize("case", ["file", "relative", "unset", "chosen file"])
def test_with_nowhere_to_keep_code_nothing_is_written(machine, case):
    """A file stands where a folder would go, which stops even root."""
    file, before = machine.kernels / "__init__.py", machine.files()
    options = {
        "file": {"HOME": file},
        "relative": {"HOME": "home", "before": NO_ACCOUNT},
        "unset": {"HOME": None, "before": NO_ACCOUNT},
        "chosen file": {"NUMBA_CACHE_DIR": file},
    }
    assert machine.sizes(**options[case]) == [2, 0]
    assert machine.files() == before


def test_a_full_disk_leaves_no_part_of_a_file(machine):
    limit = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (100, 100))"
    before = machine.files()
    assert machine.sizes(before=limit)[0] == 2
    assert machine.files() == before


def test_processes_that_save_at_once(machine):
    """Each has written its file before any puts one in place."""
    program = """
        import os, pathlib, time
        from pymanopt_psd.kernels.whole import size

        def replace_together(source, target, replace=os.replace):
            home = pathlib.Path.home()
            (home / f"ready{{os.getpid()}}").touch()
            for _ in range(6000):
                if len(list(home.glob("ready*"))) < 3:
                    time.sleep(0.01)
            replace(source, target)

        os.replace = replace_together
        print(size((0,) * {}))
    """
    writers = [machine.start(program.format(lanes)) for lanes in (2, 3, 4)]
    assert [machine.finish(writer) for writer in writers] == [[2], [3], [4]]
    assert len(list(machine.home.glob("ready*"))) == 3
    assert machine.sizes((2, 3, 4)) == [2, 3, 4, 3]


def test_a_users_own_numba_code_is_cached_as_before(machine):
    source = "import numba\n@numba.njit(cache=True)\ndef one(): return 1"
    (machine.site / "own.py").write_text(source)
    program = """
        from pymanopt_psd.kernels.whole import size
        print(size((0, 0)))
        from own import one
        print(one())
    """
    assert machine.run(program) == [2, 1]
    (index,) = machine.site.rglob("*.nbi")
    assert index.parent == machine.site / "__pycache__" and "own.one" in index.name
