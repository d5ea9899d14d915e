"""The Python interface. Every name in `__all__` is also an attribute of the package, as in `bilevel_bench.solve`.

A function that has a matching command, as `run_suite` has `run`, reads its arguments and then calls the same code as
that command. Bad input raises `InputError`. A wrong answer or a crash of a solver raises no exception: it is the status
of a result.

Numbers, times, amounts of memory and seeds may also be given as text, such as "0,35" (a decimal comma, so 0.35),
"10 min", "4 GB" or "0-4" (the seeds 0 to 4). `READERS` maps each option's name to the function that converts such text
to a value. In the examples, `bb` is `bilevel_bench`.

A name's module is imported when the name is first used. So `solve` does not wait for DuckDB, the reports or `verify`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bilevel_bench.api.checking import check, evaluate
    from bilevel_bench.api.exporting import export
    from bilevel_bench.api.generating import generate
    from bilevel_bench.api.results import audit, compare, query, read_results, report
    from bilevel_bench.api.running import repeat, run_suite
    from bilevel_bench.api.solving import solve
    from bilevel_bench.api.verifying import verify
    from bilevel_bench.auditing.summary import Audit
    from bilevel_bench.instances.errors import InputError, InputWarning
    from bilevel_bench.instances.files.formats import load_instance, save_instance
    from bilevel_bench.instances.instance import Instance
    from bilevel_bench.instances.truth.checker import Verdict
    from bilevel_bench.publishing.comparison import Comparison
    from bilevel_bench.runner.dispatch import RunSummary
    from bilevel_bench.tasks.result import Result
    from bilevel_bench.verifying.verification import Verification
else:
    _MODULE_OF_NAME = {
        "Audit": "auditing.summary",
        "Comparison": "publishing.comparison",
        "InputError": "instances.errors",
        "InputWarning": "instances.errors",
        "Instance": "instances.instance",
        "Result": "tasks.result",
        "RunSummary": "runner.dispatch",
        "Verdict": "instances.truth.checker",
        "Verification": "verifying.verification",
        "audit": "api.results",
        "check": "api.checking",
        "compare": "api.results",
        "evaluate": "api.checking",
        "export": "api.exporting",
        "generate": "api.generating",
        "load_instance": "instances.files.formats",
        "query": "api.results",
        "read_results": "api.results",
        "repeat": "api.running",
        "report": "api.results",
        "run_suite": "api.running",
        "save_instance": "instances.files.formats",
        "solve": "api.solving",
        "verify": "api.verifying",
    }

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF_NAME:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"bilevel_bench.{_MODULE_OF_NAME[name]}"), name)


__all__ = [
    "Audit",
    "Comparison",
    "InputError",
    "InputWarning",
    "Instance",
    "Result",
    "RunSummary",
    "Verdict",
    "Verification",
    "audit",
    "check",
    "compare",
    "evaluate",
    "export",
    "generate",
    "load_instance",
    "query",
    "read_results",
    "repeat",
    "report",
    "run_suite",
    "save_instance",
    "solve",
    "verify",
]
