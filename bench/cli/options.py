"""Options that several commands share."""

from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from bilevel_bench.instances.typed_limits import real, seconds, share
from bilevel_bench.reports import DEFAULT_SHIFT
from bilevel_bench.store import DEFAULT_DATABASE

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path, readable=False)


class _Number(click.types.FloatParamType):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        return float(real(param.opts[0] if param else "a number", value))


class _Share(click.types.FloatParamType):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        return float(share(param.opts[0] if param else "a share", value))


NUMBER = _Number()
SHARE = _Share()


def seconds_or_zero(context: click.Context, parameter: click.Parameter, value: str | None) -> float | None:
    return None if value is None else seconds(parameter.opts[0], value, zero=True)


def _only_one(context: click.Context, parameter: click.Parameter, given: tuple[Path, ...]) -> Path | None:
    """Click would keep the last without a word."""
    if len(set(given)) > 1:
        raise click.UsageError(f"{context.info_name} takes one {parameter.opts[0]}; 'labels merge' joins databases")
    return given[0] if given else None


def one_database(name: str, help: str, default: Path | None = None) -> Callable[[Command], Command]:
    return click.option(name, type=PATH, multiple=True, default=default and [default], callback=_only_one, help=help)


database_option: Callable[..., Any] = one_database("--db", "The results database.", DEFAULT_DATABASE)
proof_option = click.option(
    "--proof-limit",
    metavar="S",
    help="Seconds for the reference to confirm each problem's answer. Default: in proportion to the solve.",
)
shift_option = click.option(
    "--shift",
    default=str(DEFAULT_SHIFT),
    callback=seconds_or_zero,
    metavar="S",
    help="Seconds added to each time in geometric means.",
)


def is_given(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) != ParameterSource.DEFAULT


def _all_of(*options: Callable[..., Any]) -> Callable[[Command], Command]:
    return lambda command: reduce(lambda decorated, option: option(decorated), reversed(options), command)


model_options: Callable[..., Any] = _all_of(
    click.option("--model", metavar="deterministic|robust", help="Default: robust if a radius is given."),
    click.option("--beta", type=NUMBER, help="Radius around the profit probabilities rho. Default: 0."),
    click.option("--gamma", type=NUMBER, help="Radius around the risk probabilities q. Default: 0."),
)
problem_options: Callable[..., Any] = _all_of(
    model_options,
    click.option("--formulation", metavar="NAME", default="tuned", help="A name from `list`, or FILE.py:NAME."),
    click.option("--big-m", type=NUMBER, metavar="L", help="The paper's literal constant, not derived bounds."),
)
