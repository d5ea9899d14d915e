from pathlib import Path

import pytest

from bilevel_bench import InputError, InputWarning, generate, save_instance
from bilevel_bench.instances.library.problems import selected
from bilevel_bench.suites.suite import Suite
from bilevel_bench.suites.suite_text import built_in_suites

FAMILY = '[[instances]]\nfamily = "paper"\n'
EXAMPLE = f"""name = "café"
time_limit = 5
backends = ["cplex", "cpsat"]
formulations = ["paper", "tuned"]
models = [{{ model = "deterministic" }}, {{ model = "robust", beta = [1, 3], gamma = 0.1 }}]
{FAMILY}n1 = [4, 5]
seeds = 3
"""


def load(text, encoding="utf-8", backends=()):
    Path("suite.toml").write_bytes(text.encode(encoding))
    return Suite.load("suite.toml", backends)


def tasks(text, **options):
    return list(load(text, **options).tasks()[1])


def test_every_list_is_an_axis():
    assert len({task.id for task in tasks(EXAMPLE)}) == 2 * 2 * 3 * 2 * 3


def test_the_order_of_entries_changes_neither_identity_nor_run_order():
    shuffled = EXAMPLE.replace("[4, 5]", "[5, 4]").replace('"cplex", "cpsat"', '"cpsat", "cplex", "cpsat"')
    assert tasks(shuffled + FAMILY + "n1 = 4\nseeds = [2]") == tasks(EXAMPLE)
    assert [task.origin for task in tasks(EXAMPLE)] != sorted(task.origin for task in tasks(EXAMPLE))


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_suite_reads_the_same_as_people_save_it(encoding):
    typed = EXAMPLE.replace("cplex", "CPLEX").replace("robust", "Robust").replace('"paper"', '"Paper"')
    typed = typed.replace("= 5", '= "5"').replace("= 3", '= "3"').replace("0.1", '"0.1"').replace("\n", "\r\n\r\n")
    assert load(typed, encoding).name == "café"
    assert tasks(typed, encoding=encoding) == tasks(EXAMPLE)


def test_a_decimal_comma_is_never_silently_taken_for_a_list():
    text = "models = [{{beta = {}, gamma = [{}]}}]\nparameters.cplex.mip.cuts.factor = {}\n" + FAMILY
    with pytest.warns(InputWarning) as caught:
        assert tasks(text.format('"1,3"', '"0,1"', '"2,5"'), backends=["cplex"]) == tasks(
            text.format(1.3, 0.1, 2.5), backends=["cplex"]
        )
    assert [str(warning.message) for warning in caught] == [
        "suite.toml: beta: '1,3' is read as the number 1.3, not as a list",
        "suite.toml: mip.cuts.factor: '2,5' is read as the number 2.5, not as a list",
    ]


def test_files_are_relative_to_the_suite_and_get_distinct_names():
    for folder in ("été [1]/a", "été [1]/b"):
        Path(folder).mkdir(parents=True)
        save_instance(generate(n1=3).replace(name="same"), f"{folder}/x.json")
    Path("été [1]/s.toml").write_text('backends = "highs"\n[[instances]]\nfiles = ["*/*.json", "./a/x.json"]')
    assert sorted(task.source.name for task in Suite.load("été [1]/s.toml").tasks()[1]) == ["a/x.json", "b/x.json"]


def test_named_settings_and_options_reach_the_tasks():
    text = f"""solver_seeds = 2
memory_limit = "2 GB"
threads = [1, 2]
parameters.cplex.mip.limits.nodes = 9
settings = [{{name = "a", backend = "cplex", threads = 4}}, {{name = "b", backend = "cplex", parameters = {{x = 1}}}}]
{FAMILY}"""
    solvers = {(task.solver.settings_name, task.solver.settings.seed): task.solver for task in tasks(text)}
    assert set(solvers) == {(name, seed) for name in ("a", "b threads=1", "b threads=2") for seed in (0, 1)}
    assert (solvers["a", 0].settings.threads, solvers["a", 0].memory_limit) == (4, 2000)
    assert solvers["b threads=2", 1].settings.parameters == {"mip.limits.nodes": 9, "x": 1}


def test_the_recorded_suite_repeats_a_run_with_other_backends():
    suite = load(EXAMPLE + 'backends = "scip"\n[parameters.scip]\nx = 1', backends=["HiGHS"])
    assert {solver.backend for solver in suite.solvers()} == {"highs"}
    assert list(suite.tasks()[1]) == tasks(suite.toml())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_limt = 1\n" + FAMILY, "unknown key 'time_limt'; did you mean 'time_limit'"),
        (FAMILY + "seed = 1", r"instances\[0\]: unknown key 'seed'; did you mean 'seeds'"),
        (FAMILY + "time_limit = 1", "belongs at the top"),
        ('backends = ["cplex", "gurobi"]\n' + FAMILY, r"backends\[1\]: unknown backend 'gurobi'"),
        ('formulations = "tunde"\n' + FAMILY, "did you mean 'tuned'"),
        ("backends = []\n" + FAMILY, "backends: must not be empty"),
        ("time_limit = 0\n" + FAMILY, "time_limit: the time limit is 0; it must be above 0"),
        ("time_limit = nan\n" + FAMILY, "time_limit: the time limit is nan"),
        ("models = [{beta = -1}]\n" + FAMILY, r"models\[0\]: beta is -1"),
        ("parameters.scip.x = 1\n" + FAMILY, "scip is not among the suite's backends"),
        ('parameters.cplex.x = "1,500"\n' + FAMILY, "'x': '1,500' is ambiguous"),
        (FAMILY + "n1 = 2.5", "n1: 2.5"),
        (FAMILY + "n1 = true", "n1: true is not a number"),
        (FAMILY + "n1 = 0", "n1 is 0"),
        (FAMILY + "seeds = 1_000_000_000_000", "a count from 1 to 1,000,000"),
        (FAMILY + f"seeds = 100_000\nn1 = {list(range(1, 999))}\nn2 = {list(range(999))}", "the limit is 1,000,000"),
        ('[[instances]]\nfiles = "none/*.json"', "nothing matches"),
        ('[[instances]]\nfiles = "x"\nn1 = 4', "does not apply to files"),
        ('[[instances]]\nlibrary = "eazy"', r"instances\[0\].library: unknown .* did you mean 'easy'"),
        ('[[instances]]\nlibrary = "easy"\nn1 = 4', "does not apply to library"),
        ('models = "robust"\n[[instances]]\nlibrary = "easy"', "each of its problems has its own"),
        ("name = 'x'", "instances: is required"),
        ("name = ", "invalid TOML"),
        ("x = " + "[" * 50_000, "nested too deeply"),
        ("a." * 50_000 + "a = 1", "nested too deeply"),
    ],
    ids=range(25),
)
def test_a_bad_suite_is_refused_by_file_field_and_cause(text, message):
    with pytest.raises(InputError, match=f"^suite.toml: .*{message}"):
        load(text)


def test_the_built_in_suites_have_their_stated_sizes():
    counts = {name: Suite.load(name).tasks()[0] for name in built_in_suites()}
    assert (counts["paper-table1"], counts["paper-sweep"], counts["quick"]) == (5 * 25 * 4, 5 * 17, 120)
    assert (counts["benchmark"], counts["benchmark-easy"]) == (2 * 64, 2 * 36)
    assert (counts["benchmark-2"], counts["benchmark-2-easy"]) == (5 * 53, 5 * 26)
    assert (counts["benchmark-3"], counts["benchmark-3-easy"]) == (6 * 28, 3 * 12)
    assert set(counts) >= {"quick", "formulations", "paper-table1", "paper-sweep", "robustness"}


def test_a_library_entry_takes_classes_and_names_with_their_own_models():
    hard = selected(["hard"])[0]
    listed = tasks(f'backends = "highs"\n[[instances]]\nlibrary = ["Open", "{hard.name.upper()}"]')
    found = {task.problem().instance.name: task.model for task in listed}
    assert found == {problem.name: problem.model for problem in [hard, *selected(["open"])]}
