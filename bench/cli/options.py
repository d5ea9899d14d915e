"""The flags that several commands share, as decorators for the commands' functions.

A *reader* is a function that converts the text of one option to its value, such as "10 min" to 600.0. Flags, suites and
Python arguments share the readers in the table `READERS` of `tasks/options.py`. Most commands pass a flag's text on to
code that calls the reader. Where that code expects a number, the flag has the callback `read_flag`.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS, DEFAULT_AMBIGUITY
from bilevel_bench.reports import DEFAULT_SHIFT
from bilevel_bench.store import DEFAULT_DATABASE

Command = TypeVar("Command", bound=Callable[..., Any])

# The type of a path. Click does not test the file, so that the code that opens it can report any error.
PATH = click.Path(path_type=Path, readable=False)


def read_flag(context: click.Context, flag: click.Parameter, text: str | None) -> Any:
    """Returns the value of a flag, from the reader that has the flag's name, or None if the flag is absent."""
    from bilevel_bench.tasks.options import READERS

    return None if text is None else READERS[str(flag.name)](text)


def is_given(name: str) -> bool:
    """Returns whether the user typed the flag whose parameter has this name, so that its value is not the default."""
    return click.get_current_context().get_parameter_source(name) != ParameterSource.DEFAULT


def single_database_option(flag: str, help: str, default: Path | None = None) -> Callable[[Command], Command]:
    """Returns a flag that names one database, and that is refused if it is repeated with different paths.

    Click would silently keep the last of several values. So the flag collects all of them, and a callback checks them.
    """
    defaults = None if default is None else [default]
    return click.option(flag, type=PATH, multiple=True, default=defaults, callback=_single_path, help=help)


def _single_path(context: click.Context, flag: click.Parameter, paths: tuple[Path, ...]) -> Path | None:
    if len(set(paths)) > 1:
        raise click.UsageError(f"{context.info_name} takes one {flag.opts[0]}; 'labels merge' joins databases")
    return paths[0] if paths else None


def _combined(*options: Callable[..., Any]) -> Callable[[Command], Command]:
    """Returns one decorator that adds all the options to a command. --help shows them in this order."""

    def add_options(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add_options


database_option: Callable[..., Any] = single_database_option("--db", "The results database.", DEFAULT_DATABASE)
backend_option = click.option(
    "--backend",
    metavar="NAME",
    help="A backend from `list`, or FILE.py:NAME for your own. Default: cplex if it is installed, else highs.",
)
big_m_option = click.option(
    "--big-m",
    metavar="L",
    help="The paper's constant L in the follower's complementarity rows. Default: bounds derived from the instance.",
)
proof_option = click.option(
    "--proof-limit",
    metavar="TIME",
    help="The time that the reference may spend on confirming each answer. Default: depends on n1 and the solve time.",
)
shift_option = click.option(
    "--shift",
    default=str(DEFAULT_SHIFT),
    callback=read_flag,
    metavar="TIME",
    help="Seconds added to each time in a geometric mean, so that very short solves do not dominate it.",
)
ambiguity_option = click.option(
    "--ambiguity", metavar="NAME", help=f"The ambiguity set: {', '.join(AMBIGUITY_SETS)}. Default: {DEFAULT_AMBIGUITY}."
)
model_options: Callable[..., Any] = _combined(
    click.option(
        "--model", metavar="deterministic|robust", help="The model. Default: robust if a radius or a set is given."
    ),
    ambiguity_option,
    click.option("--beta", metavar="RADIUS", help="The radius around the profit probabilities rho. Default: 0."),
    click.option("--gamma", metavar="RADIUS", help="The radius around the risk probabilities q. Default: 0."),
)
# The options that decide which MILP is built from an instance.
milp_options: Callable[..., Any] = _combined(
    model_options,
    click.option(
        "--formulation",
        metavar="NAME",
        default="tuned",
        help="A formulation from `list`, or FILE.py:NAME for your own.",
    ),
    big_m_option,
)
