"""What the benchmarks share: running the command, and holding a figure against its target."""

import csv
import json
import statistics
import subprocess
import time

import click
import psutil

from bilevel_bench import read_results

from helpers import COMMAND

missed = []


def show(what, measured, at_least=None, at_most=None):
    met = (at_least is None or measured >= at_least) and (at_most is None or measured <= at_most)
    target = f">= {at_least}" if at_least is not None else f"<= {at_most}" if at_most is not None else ""
    print(f"{what:88} {measured:10.4g}  {target:8} {'' if met else 'MISSED'}", flush=True)
    missed.extend([] if met else [what])


def timed(*arguments, check=True):
    """Wall seconds, the exit code, and the peak MB of the command's own process and of its largest worker."""
    started, own, worker = time.perf_counter(), 0, 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen([COMMAND, *map(str, arguments)], **quiet)
    while True:
        try:
            code = process.wait(0.25)
            break
        except psutil.TimeoutExpired:
            try:
                own = max(own, process.memory_info().rss)
                worker = max([worker, *(child.memory_info().rss for child in process.children())])
            except psutil.Error:
                pass
    if check and code:
        raise click.ClickException(f"{arguments} exited with {code}")
    return time.perf_counter() - started, code, own / 1e6, worker / 1e6


def suite(folder, name, text):
    (folder / f"{name}.toml").write_text(text)
    return folder / f"{name}.toml", "--db", folder / f"{name}.duckdb", "--no-report"


def results(folder, name, top, entry, seeds=(), jobs=1):
    """The rows of a suite, and the worker's peak MB."""
    text = f"{top}\n[[instances]]\n{entry}\n" + f"seeds = {list(seeds)}" * bool(seeds)
    memory = timed("run", *suite(folder, name, text), "--jobs", jobs)[3]
    return read_results(folder / f"{name}.duckdb"), memory


def knapsack_optima(qkp):
    """The published optimum of each file, and a suite's entry for them all."""
    with (qkp / "optima.csv").open() as file:
        optima = {str((qkp / row["file"]).resolve()): float(row["optimum"]) for row in csv.DictReader(file)}
    return optima, f"files = {json.dumps(list(optima))}"


def proved(rows):
    return [row for row in rows if row["status"] in ("optimal", "infeasible")]


def mean_seconds(rows):
    return statistics.geometric_mean(row["solve_seconds"] for row in rows)
