"""`tuned` beside release 0.1, and on large problems. Tuning used seeds below 20 only."""

from bilevel_bench import read_results

from measuring import mean_seconds, proved, release, show, suite, timed

RELEASE = "c1172b7"
MODELS = {"deterministic": "{}", "robust": "{beta = 1, gamma = 0.1}", "saturated": "{beta = 50, gamma = 50}"}


def runs(folder, backend, model, n1, K, seeds, limit=60, old=False):
    name = f"{backend}-{model}-{n1}-{K}-{'old' if old else 'new'}"
    text = f'backends = "{backend}"\ntime_limit = {limit}\nmodels = {MODELS[model]}\n'
    text += f'[[instances]]\nfamily = "paper"\nn1 = {n1}\nK = {K}\nseeds = {list(range(100, 100 + seeds))}'
    timed("run", *suite(folder, name, text), env=release(folder, RELEASE) if old else None)
    return read_results(folder / f"{name}.duckdb")


def tuned_speed(folder, _):
    for backend, model, n1, K, seeds, target in (
        ("cplex", "deterministic", 16, 10, 20, 1),
        ("cplex", "robust", 16, 10, 20, 1),
        ("highs", "robust", 20, 10, 10, 2),
        ("scip", "robust", 20, 10, 10, 2),
        ("cplex", "saturated", 22, 10, 10, None),
        ("cplex", "robust", 20, 30, 10, None),
        ("cplex", "deterministic", 36, 10, 10, 2),
        ("cplex", "robust", 30, 10, 10, 4),
    ):
        old, new = (runs(folder, backend, model, n1, K, seeds, old=old) for old in (True, False))
        sides = " / ".join(f"{mean_seconds(own):.3g} s, {len(proved(own))} of {seeds}" for own in (old, new))
        show(
            f"0.1 / now, {backend}, {model}, n1 = {n1}, K = {K} ({sides})",
            mean_seconds(old) / mean_seconds(new),
            target,
        )


def tuned_cpsat(folder, _):
    cpsat, cplex = (runs(folder, backend, "robust", 20, 10, 20) for backend in ("cpsat", "cplex"))
    show("cpsat, robust, n1 = 20: proved of 20", len(proved(cpsat)), at_least=20)
    show("cpsat, robust, n1 = 20: needed a second search", sum(row["repair_rounds"] > 0 for row in cpsat))
    slow, fast = mean_seconds(cpsat), mean_seconds(cplex)
    show(f"cpsat / cplex, robust, n1 = 20 ({slow:.3g} s / {fast:.3g} s)", slow / fast, at_most=3)


def tuned_large(folder, _):
    """The best value known is that of the reference in 20 s, or of any of these runs."""
    for n1, K in ((200, 10), (10, 300)):
        rows = [row for backend in ("cpsat", "highs", "scip") for row in runs(folder, backend, "robust", n1, K, 3, 5)]
        known = rows + runs(folder, "reference", "robust", n1, K, 3, 20)

        def shortfall(row, known=known):
            values = [own["best_objective"] for own in known if own["seed"] == row["seed"] and own["best_objective"]]
            return 100 * (1 - (row["objective"] or 0) / max(values)) if values else 0

        what = f"robust, n1 = {n1}, K = {K}, 5 s, three backends"
        show(f"{what}: runs with a solution, of 9", sum(row["objective"] is not None for row in rows))
        show(f"{what}: most % below the best value known", max(map(shortfall, rows)), at_most=10)
        show(f"{what}: longest solve, s", max(row["solve_seconds"] for row in rows))
