import resource
from pathlib import Path

import cplex
import pytest

from bilevel_bench import generate, save_instance
from bilevel_bench.instances.library.problems import selected

from helpers import CASES, cli, error_line, near, read_back, write_suite


def answers(folder):
    [file] = Path(folder).glob("*.solu")
    lines = map(str.split, file.read_text().splitlines())
    return {name: (kind, float(*value) if value else None) for kind, name, *value in lines}


@pytest.mark.wide
def test_any_suite_gives_files_that_reach_their_answers():
    for seed, name in enumerate(["../Same é", "../SAME e", "same/é!"]):
        save_instance(generate(n1=4, n2=2, K=3, seed=seed, alpha=0.4).replace(name=name), f"{seed}.json")
    data = generate(n1=4, n2=2, K=3, alpha=0.4)
    save_instance(data.replace(D=data.D * 1e21, name="huge"), "huge.json")
    save_instance(data.replace(c=0 * data.c, F=0 * data.F, name="none"), "none.json")
    top = 'formulations = ["paper", "tuned"]\nmodels = [{}, {beta = 1}]\nsolver_seeds = 2'
    with Path(write_suite("suite.txt", top, seeds=1, backends='["cplex", "cpsat"]')).open("a") as file:
        file.write('[[instances]]\nfiles = "**/*.json"')
    assert "Wrote 24 MPS files" in cli("export", "suite.txt", "-o", "out").stdout
    stated = answers("out")
    assert len({name.casefold() for name in stated}) == 24
    assert {kind for kind, _ in stated.values()} == {"=opt=", "=inf="}
    assert all(kind == ("=inf=" if value is None else "=opt=") for kind, value in stated.values())
    solved = {path.stem: read_back(path) for path in Path("out").glob("*.mps")}
    assert solved == {name: [near(value)] * 2 for name, (_, value) in stated.items()}


@pytest.mark.wide
def test_an_answer_that_is_not_proved_is_not_called_optimal():
    write_suite(seeds=1, n1=150)
    for limit, kind in ((0, "=unkn="), (0.5, "=best=")):
        cli("export", "suite.toml", "--proof-limit", limit, "--formulation", "glover-duality", "-o", "out")
        assert [found for found, _ in answers("out").values()] == [kind]


@pytest.mark.wide
def test_the_benchmark_is_written_whole_and_a_solver_reaches_its_values():
    # The heuristics of `tuned` would take a minute on all problems, so only the two that are solved below get them.
    without_heuristics = ("--formulation", "tuned(search=False)")
    cli("export", "benchmark", "-o", "benchmark", *without_heuristics)
    kinds = {"optimal": "=opt=", "infeasible": "=inf=", "open": "=best="}
    stated = answers("benchmark")
    assert stated == {listed.name: (kinds[listed.status], listed.objective) for listed in selected(["all"])}
    assert {path.stem for path in Path("benchmark").glob("*.mps")} == set(stated)
    for name in ("responsive-n16-K20-det", "signed-n22-K20-small"):
        cli("export", name, "-o", f"{name}.mps")
        with cplex.Cplex() as model:
            model.set_results_stream(None)
            model.read(f"{name}.mps")
            model.parameters.threads.set(1)
            model.parameters.mip.tolerances.mipgap.set(1e-7)
            # With its default of 1e-6, CPLEX overstates the second optimum by 5e-6 under some of its random seeds.
            model.parameters.simplex.tolerances.feasibility.set(1e-8)
            model.solve()
            assert stated[name] == ("=opt=", near(model.solution.get_objective_value()))
    alone = cli("export", name, "--format", "mps", *without_heuristics).stdout
    assert alone == Path(f"benchmark/{name}.mps").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["quick"], "-o must name a folder"),
        (["quick", "-o", CASES / "one-scenario.json"], "-o must name a folder"),
        (["quick", "-o", "out", "--beta", 1], "--beta is for one instance"),
        (["missing.toml", "-o", "out"], "no such file"),
    ],
)
def test_bad_usage_writes_nothing(arguments, message):
    assert message in error_line("export", *arguments)
    assert not Path("out").exists()


@pytest.mark.wide
@pytest.mark.parametrize("kind", ["lp", "mps"])
def test_a_model_that_is_cut_off_is_not_written(kind):
    def with_little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    room = {"preexec_fn": with_little_room, "env": {"PYTHONDONTWRITEBYTECODE": "1"}}
    assert "TMPDIR" in error_line("export", CASES / "paper-size.json", "--format", kind, **room)


def test_constants_that_differ_in_their_seventh_digit_give_two_files():
    write_suite(top='formulations = ["paper"]\nbig_m = [1000000, 1000001]', seeds=1)
    cli("export", "suite.toml", "--proof-limit", 0, "-o", "out")
    assert len({path.read_text() for path in Path("out").glob("*.mps")}) == 2
