"""Reproduce Tables 1 to 4 of Journée, Bach, Absil and Sepulchre (2010).

Prints Markdown, with the paper's figure in parentheses after each of ours, and
saves each table in the results folder as soon as it is complete.
"""

from __future__ import annotations

import argparse
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

import baselines
import common
import sparse_pca
from common import figure, markdown_table, progress

import pymanopt_psd as psd

OPTIMIZERS = {
    "Grad.": baselines.gradient_descent,
    "TR": baselines.trust_regions,
    "L-BFGS": baselines.LBFGS,
}
RESTARTS = ("Descent restart", "Random restart")
TABLE_1_METHODS = [(restart, inner) for restart in RESTARTS for inner in OPTIMIZERS]
TABLE_2_METHODS = [method for method in TABLE_1_METHODS if method[1] != "Grad."]
GEOMETRIES = ("Proposed geometry", "Cholesky manifold")
QUANTITIES = {
    "cost": "Costs",
    "gradient": "Gradients",
    "hessian": "Hessian products",
    "seconds": "Seconds",
}

# The published figures. Columns are in the order of the methods above.
TABLE_1 = {
    "toruspm3-8-50": {
        "cost": (60535, 166, 9640, 85524, 235, 14944),
        "gradient": (30266, 3167, 2023, 42772, 5243, 3116),
        "hessian": (None, 3043, None, None, 5029, None),
        "seconds": (80.9, 11.0, 14.2, 117.0, 14.0, 20.6),
    },
    "toruspm3-15-50": {
        "cost": ("~1e7", 599, 62230, "~1e7", 900, 102100),
        "gradient": ("~1e6", 24850, 13410, "~1e6", 36480, 21740),
        "hessian": (None, 24400, None, None, 35710, None),
        "seconds": (44640, 625, 672, 43860, 531, 713),
    },
}
TABLE_2 = {  # The rank, then seconds.
    "toruspm3-8-50": (8, 11.0, 14.2, 14.0, 20.6),
    "torusg3-8": (7, 12.6, 14.6, 12, 19.5),
    "toruspm3-15-50": (15, 625, 672, 531, 713),
    "torusg3-15": (13, 882, 1062, 742, 898),
    "G1": (13, 55, 76, 138, 108),
    "G11": (5, 58, 58, 158, 162),
    "G14": (13, 73, 93, 82, 68),
    "G22": (18, 244, 337, 264, 385),
    "G32": (6, 214, 276, 882, 844),
    "G35": (17, 472, 590, 554, 303),
    "G36": (19, 613, 874, 883, 308),
    "G43": (13, 42, 66, 55, 85),
    "G51": (14, 115, 166, 132, 87),
    "G52": (15, 131, 182, 159, 82),
    "G55": (19, 1086, 1345, 984, 917),
    "G57": (7, 1882, 1573, 1521, 1126),
    "G58": (26, 6013, 8066, 7985, 2023),
}
TABLE_3 = {
    "toruspm3-8-50": {
        "rank": 5,
        "cost": (33, 49),
        "gradient": (820, 2181),
        "hessian": (790, 2138),
        "seconds": (2.0, 4.2),
    },
    "toruspm3-15-50": {
        "rank": 10,
        "cost": (54, 284),
        "gradient": (2811, 161650),
        "hessian": (2765, 161420),
        "seconds": (55, 2160),
    },
}


@dataclass
class Measurement:
    """Means over the starts; or the one run, if it did not end by its own test."""

    cost: float
    gradient: float
    hessian: float
    seconds: float
    rank: float
    error: float
    stop: str | None

    def cell(self, quantity, published):
        if published is None:
            return "-"
        value = getattr(self, quantity)
        text = figure(value) if quantity == "seconds" else f"{value:.0f}"
        return f"{'> ' if self.stop else ''}{text} ({published})"


class Experiments:
    """Runs each method once on each graph, however many tables show it."""

    def __init__(self, instances, repeats, limit):
        self.instances = {instance.name: instance for instance in instances}
        self.repeats = repeats
        self.limit = limit
        self.done = {}

    def restart(self, name, method):
        """One of the six methods of Table 1, from two columns upwards."""
        restart, inner = method

        def solve(cost, start, seed):
            optimizer = OPTIMIZERS[inner]()
            if restart == "Random restart":
                outcome = baselines.random_restart(
                    cost, optimizer, start, seed=[seed, 1], max_time=self.limit
                )
                return outcome, "MAX_TIME" if outcome.timed_out else None
            result = psd.minimize(
                cost,
                psd.Elliptope(*start.shape),
                schedule="paper",
                optimizer=optimizer,
                initial_point=start,
                seed=seed,
                max_time=self.limit,
            )
            status = result.status.name
            return result, None if status == "OPTIMAL" else status

        return self._measure(name, " + ".join(method), 2, solve)

    def fixed_rank(self, name, geometry, rank):
        """Trust regions in one of the two geometries of Table 3."""

        def solve(cost, start, seed):
            manifold = psd.Elliptope(*start.shape)
            if geometry == "Cholesky manifold":
                manifold = baselines.CholeskyManifold(*start.shape)
                start = manifold.from_factor(start)
            outcome = baselines.solve_at_fixed_rank(
                cost.problem(manifold), baselines.trust_regions(), start, self.limit
            )
            return outcome, "MAX_TIME" if outcome.timed_out else None

        return self._measure(name, geometry, rank, solve)

    def _measure(self, name, label, rank, solve):
        if (name, label) in self.done:
            return self.done[name, label]
        instance, runs = self.instances[name], []
        for seed in range(self.repeats):
            start = psd.Elliptope(instance.n, rank, seed=seed).random_point()
            clock = time.perf_counter()
            result, stop = solve(psd.LinearCost(instance.matrix), start, seed)
            seconds = time.perf_counter() - clock
            counts, error = result.evaluations, instance.error(result.cost)
            work = counts.cost, counts.gradient, counts.hessian
            runs.append((*work, seconds, result.rank, error))
            progress(f"{name}, {label}: {figure(seconds)} s {stop or ''}")
            if stop:
                runs = runs[-1:]
                break
        self.done[name, label] = Measurement(*map(mean, zip(*runs, strict=True)), stop)
        return self.done[name, label]

    def early_stops(self, rows, labels):
        """A list of the measurements in ``rows[graph]`` that are lower bounds."""
        lines = []
        for name, row in rows.items():
            for label, run in zip(labels, row, strict=True):
                if run.stop == "MAX_TIME":
                    event = f"hit the limit of {self.limit:g} s"
                elif run.stop:
                    event = f"ended with status {run.stop}"
                else:
                    continue
                lines.append(
                    f"- {label} on {name} {event}, at rank {run.rank:.0f} and "
                    f"{run.error:.0e} from the optimum."
                )
        return "\n".join(lines)


def _load_rows(title, measurements, published):
    """The evaluations and times of one graph, as in Tables 1 and 3."""
    for quantity, label in QUANTITIES.items():
        pairs = zip(measurements, published[quantity], strict=True)
        yield [title, label, *(run.cell(quantity, theirs) for run, theirs in pairs)]
        title = ""


def table1(experiments):
    labels = [" + ".join(method) for method in TABLE_1_METHODS]
    measured = {
        name: [experiments.restart(name, method) for method in TABLE_1_METHODS]
        for name in TABLE_1
        if name in experiments.instances
    }
    rows = []
    for name, runs in measured.items():
        rows += _load_rows(name, runs, TABLE_1[name])
        rows.append(["", "Rank", *(figure(run.rank) for run in runs)])
        rows.append(["", "Relative error", *(f"{run.error:.0e}" for run in runs)])
    return [
        "## Table 1: the load of six methods for max-cut",
        markdown_table(["Graph", "", *labels], rows),
        "The paper's gradient counts include one for each Hessian product. Ours do "
        "not, since the gradient is kept.",
        experiments.early_stops(measured, labels),
    ]


def table2(experiments):
    labels = [" + ".join(method) for method in TABLE_2_METHODS]
    measured = {
        name: [experiments.restart(name, method) for method in TABLE_2_METHODS]
        for name in TABLE_2
        if name in experiments.instances
    }
    rows = []
    for name, runs in measured.items():
        rank, *seconds = TABLE_2[name]
        finished = [run for run in runs if not run.stop]
        ranks = ", ".join("-" if run.stop else figure(run.rank) for run in runs)
        error = f"{max(run.error for run in finished):.0e}" if finished else "-"
        pairs = zip(runs, seconds, strict=True)
        cells = [run.cell("seconds", theirs) for run, theirs in pairs]
        n = experiments.instances[name].n
        rows.append([name, n, f"{ranks} ({rank})", *cells, error])
    return [
        "## Table 2: seconds of four methods for max-cut",
        markdown_table(["Graph", "n", "Ranks", *labels, "Largest error"], rows),
        "Ranks are in the order of the methods. Errors are relative to the reference "
        "value, over the methods that finished.",
        experiments.early_stops(measured, labels),
    ]


def table3(experiments):
    measured = {
        name: [experiments.fixed_rank(name, key, row["rank"]) for key in GEOMETRIES]
        for name, row in TABLE_3.items()
        if name in experiments.instances
    }
    rows = []
    for name, runs in measured.items():
        rows += _load_rows(f"{name}, p = {TABLE_3[name]['rank']}", runs, TABLE_3[name])
    return [
        "## Table 3: trust regions in two geometries",
        markdown_table(["Graph", "", *GEOMETRIES], rows),
        experiments.early_stops(measured, GEOMETRIES),
    ]


def table4(experiments, sizes):
    table = sparse_pca.table4(sizes, experiments.repeats)
    return ["## Table 4: sparse PCA of Gaussian data", table]


def _parser():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, default=common.DATA, help="the folder that holds maxcut/")
    add("--results", type=Path, default=common.RESULTS, help="where to write")
    add("--tables", nargs="+", type=int, choices=[1, 2, 3, 4], default=[1, 2, 3, 4])
    add("--graphs", nargs="+", choices=TABLE_2, metavar="NAME", help="default: all")
    add("--sizes", nargs="+", type=int, metavar="N", help="of Table 4; default: all")
    add("--repeats", type=int, default=1, help="starts to average; the paper has 5")
    add("--limit", type=float, default=60, help="seconds for one max-cut run")
    return parser


def main(argv=None):
    parser = _parser()
    options = parser.parse_args(argv)
    if options.limit <= 0 or options.repeats < 1:
        parser.error("--limit and --repeats must be positive")
    instances = []
    if set(options.tables) != {4}:
        try:
            instances = common.published_instances(options.data, options.graphs)
        except (OSError, ValueError) as error:
            parser.error(str(error))
    experiments = Experiments(instances, options.repeats, options.limit)

    folder = options.results / "paper"
    folder.mkdir(parents=True, exist_ok=True)
    tables = {1: table1, 2: table2, 3: table3, 4: lambda e: table4(e, options.sizes)}
    print(
        f"Means over {options.repeats} start(s), on one thread. The paper's figures "
        'are in parentheses, and ">" marks a run that stopped early.\n'
    )
    for number in options.tables:
        if number in (1, 3) and not experiments.instances.keys() & TABLE_1:
            progress(f"Table {number} is left out: it needs {' or '.join(TABLE_1)}.")
            continue
        text = "\n\n".join(filter(None, tables[number](experiments))) + "\n"
        print(text, flush=True)
        (folder / f"table{number}.md").write_text(text)


if __name__ == "__main__":
    common.restart_on_one_thread()
    main()
