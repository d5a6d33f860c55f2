"""Store what a release makes. Stored files are never made again by a later release.

Those in 0.1.0/ come from commit 16416d9. A folder is named by its commit where releases
share a version number. Each is made under Python 3.10 with the
lower bounds of setup.cfg, so that it loads with every supported dependency. For a new
release, add its folder to the end of ``recipes.RELEASES``, and run:

    cd tests && PYTHONPATH=RELEASE python -m released.make
"""

import json
import pickle
from pathlib import Path

from released import describe, recipes

import pymanopt_psd as psd

STORE = recipes.FOLDER / recipes.RELEASES[-1]


def write(name, content):
    path = STORE / name
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        file.write(content if isinstance(content, bytes) else content.encode())


def write_json(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(entries[key])}" for key in entries]
    write(name, "{\n" + ",\n".join(lines) + "\n}\n")


def store_objects():
    values, optima = {}, {}
    for name, make in recipes.OBJECTS.items():
        thing = make()
        write(f"pickles/{name}.pickle", pickle.dumps(thing))
        values[name] = describe.values(thing)
        if name in recipes.TOOLS:
            result = recipes.use(thing)
            optima[name] = [result.status.name, result.cost]
    write_json("values.json", values)
    write_json("optima.json", optima)


def store_outputs():
    (STORE / "outputs").mkdir()
    reports = {}
    for name, arguments in recipes.COMMANDS.items():
        stem = STORE / "outputs" / name
        files = ["--output", f"{stem}.csv", "--save-factor", f"{stem}.npy"]
        reports[name] = describe.report(*arguments, *files)
    write_json("reports.json", reports)


def store_samples():
    for name, source in describe.samples(Path(psd.__file__).parents[1]).items():
        write(f"samples/{name}.txt", source)


if __name__ == "__main__":
    STORE.mkdir()
    store_objects()
    store_outputs()
    store_samples()
    write_json("signatures.json", describe.signatures())
    write_json("flags.json", describe.flags())
