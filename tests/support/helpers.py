"""What tests of all four packages share."""

import csv
import os
import re
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryFile

import psutil
import pytest
from hypothesis import strategies as st

from bilevel_bench import Instance, generate, load_instance
from bilevel_bench.backends import Job, Settings
from bilevel_bench.backends.registry import as_taken, load_backend, needs_formulation
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.judging.claims import Reports
from bilevel_bench.judging.judge import judge
from bilevel_bench.judging.proofs import Budget

from forking import COMMAND_MODULE, Fork, can_fork

TESTS = Path(__file__).parents[1]
CASES = TESTS / "cases"
SUPPORT = TESTS / "support"
COMMAND = str(Path(sys.executable).with_name("bilevel-bench"))
COMMAND_SECONDS = 240
MILP_BACKENDS = ("cplex", "cpsat", "highs", "scip")
OTHER_SETS = [name for name in AMBIGUITY_SETS if name != "paper"]
ROBUST = Model(True, 1.0, 0.1)
AWKWARD = SUPPORT / "awkward_algorithms.py"
# Only one item fits. The first is worth 5, and the second 4.
TWO_ITEMS = Instance(
    D=[[[5, 0], [0, 4]]], rho=[1], q=[1], alpha=0, a=[[2, 2]], b=[[1]], c=[3], F=[[1, 1]], G=[[6]], h=[2], d=[1]
)


def wide(value):
    return pytest.param(value, marks=pytest.mark.wide)


def case(name, model=None):
    return Problem(load_instance(CASES / f"{name}.json"), model or Model())


def expected_answers():
    """(problem, optimum) for each row of expected.csv; the optimum is None where it is infeasible."""
    with (CASES / "expected.csv").open() as file:
        for row in csv.DictReader(file):
            model = Model.named(row["model"], float(row["beta"] or 0), float(row["gamma"] or 0))
            name = row["file"].removesuffix(".json")
            optimum = float(row["objective"]) if row["status"] == "optimal" else None
            yield pytest.param(case(name, model), optimum, id=f"{name}-{model.name}-{model.beta:g}")


def claims_of(problem, backend, formulation="tuned", big_m=None, rewrite=False, **settings):
    """Calls a real backend in this process. `formulation` is a name, or a function."""
    solver, recorder = load_backend(backend), Reports()
    milp, problem = None, replace(problem, backend=backend)
    if needs_formulation(solver):
        stated = (
            formulation(problem).matrices()
            if callable(formulation)
            else Formulation.named(formulation).build(problem, big_m)
        )
        milp = as_taken(stated, solver, rewrite)
    getattr(solver, "prepare", id)(problem)
    outcome = solver.solve(Job(problem, milp, Settings(**settings), recorder))
    return recorder.claims(outcome)


def optimum_of(problem, backend="reference", formulation="tuned", rewrite=False):
    """The checked optimum, or None if infeasible. Anything else fails the test."""
    judged = judge(problem, claims_of(problem, backend, formulation, rewrite=rewrite), 0.0, Budget(0))
    assert judged.status in ("optimal", "infeasible"), judged.message
    return judged.objective


def near(optimum, scale=0.0):
    return None if optimum is None else pytest.approx(optimum, rel=1e-6, abs=1e-9 * scale)


def read_back(path):
    """Its optimum by HiGHS's reader and by CPLEX's, or None where it is infeasible."""
    import cplex
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 1e-8)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    with cplex.Cplex() as model:
        model.set_results_stream(None)
        model.set_log_stream(None)
        model.read(str(path))
        model.parameters.mip.tolerances.mipgap.set(1e-8)
        model.solve()
        by_cplex = None if "infeasible" in model.solution.get_status_string() else model.solution.get_objective_value()
    return [{"kOptimal": highs.getObjectiveValue(), "kInfeasible": None}[highs.getModelStatus().name], by_cplex]


def instances(max_n1=6, min_n2=0, max_K=5):
    return st.builds(
        generate,
        # A fixed list, since a longer one would change every seeded example. At these sizes `responsive` adds no trait.
        family=st.sampled_from(["paper", "sparse", "signed", "ties", "badly-scaled"]),
        n1=st.sampled_from(range(max_n1, 0, -1)),
        n2=st.sampled_from([3, 5, 1, min_n2]),
        K=st.sampled_from(range(max_K, 0, -1)),
        m2=st.sampled_from([2, 3, 1, 0]),
        seed=st.integers(0, 10**6),
        alpha=st.sampled_from([0.3, 0.1, 0.5, 0.0, 1.0]),
        tightness=st.sampled_from([0.5, 0.7, 0.4]),
    )


def models():
    return st.sampled_from([ROBUST, Model(), Model(True, 3.0, 0.6), Model(True, 50.0, 50.0), Model(True, 0.0, 0.05)])


def environment_with_plugins():
    return os.environ | {"PYTHONPATH": str(SUPPORT / "plugin")}


def start(*arguments, **options):
    """The installed command, with the faulty backends of support/ plugged in."""
    environment = environment_with_plugins() | options.pop("env", {})
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([COMMAND, *map(str, arguments)], env=environment, **pipes, **options)


def finish(process, code=0):
    try:
        output, errors = process.communicate(timeout=COMMAND_SECONDS)
    finally:
        process.kill()
    return _checked(subprocess.CompletedProcess(process.args, process.returncode, output, errors), code)


def _checked(done, code):
    assert done.returncode == code, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    done.stderr = re.sub(r"(?m)^Compiling the reference search.*\n", "", done.stderr)  # whichever test comes first
    return done


def cli(*arguments, code=0, cwd=".", **options):
    """With any option of Popen, even `env={}`, the command starts afresh."""
    environment = environment_with_plugins()
    if options or not can_fork(COMMAND_MODULE, environment):
        return finish(start(*arguments, cwd=cwd, **options), code)
    with Path(os.devnull).open() as no_input, TemporaryFile("a+") as output, TemporaryFile("a+") as errors:
        streams = {0: no_input.fileno(), 1: output.fileno(), 2: errors.fileno()}
        exit_code = Fork(COMMAND_MODULE, list(map(str, arguments)), environment, streams, cwd).finish(COMMAND_SECONDS)
        output.seek(0)
        errors.seek(0)
        return _checked(subprocess.CompletedProcess(arguments, exit_code, output.read(), errors.read()), code)


def error_line(*arguments, **options):
    """The one line that bad input earns, with exit code 2."""
    [line] = cli(*arguments, code=2, **options).stderr.splitlines()
    assert line.startswith("Error: ")
    return line


def write_suite(path="suite.toml", top="", seeds=2, backends='"highs"', n1=5):
    sizes = f"n1 = {n1}\nn2 = 3\nK = 3\nm2 = 2\nalpha = 0.3"
    Path(path).write_text(f'backends = {backends}\n{top}\n[[instances]]\nfamily = "paper"\n{sizes}\nseeds = {seeds}\n')
    return path


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value


def all_gone(pids):
    def gone(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(gone, pids))


def logged_pids(name):
    """The processes that the faulty backends have noted in a file of the working folder."""
    return [int(word) for word in Path(name).read_text().split()] if Path(name).exists() else []


def documented_cbc_source():
    return re.search(r'title="cbc.py"\n(.*?)```', (TESTS.parent / "docs/algorithms.md").read_text(), re.S)[1]


def require(*programs):
    found = next(filter(None, map(shutil.which, programs)), None)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{programs[0]} is not installed")
    return found
