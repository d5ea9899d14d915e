"""The table of ambiguity sets. It holds their names and limits, and none of their mathematics.

Each set is implemented twice, with no shared code: in `instances/truth/ambiguity/` for the checker, and in
`formulations/ambiguity/` for the formulations. docs/model.md defines the sets.
"""

from typing import NamedTuple

from bilevel_bench.instances.errors import InputError, choose, short_repr


class AmbiguityEntry(NamedTuple):
    """One row of the table.

    Attributes:
        implementation: The set's module and class, as "module:Class". Both folders use the same names.
        description: A line for users. In it, p0 is the nominal distribution and r is the radius.
        max_scenarios: The largest K for which the set may be used, or None if it has no limit of its own.
    """

    implementation: str
    description: str
    max_scenarios: int | None = None


DEFAULT_AMBIGUITY = "paper"

AMBIGUITY_SETS = {
    "paper": AmbiguityEntry("paper:WeightedL1", "The paper's set: sum |p - p0| / sqrt(p0) <= r (the default)"),
    "total-variation": AmbiguityEntry(
        "total_variation:TotalVariation", "At most the probability r moves: sum |p - p0| / 2 <= r"
    ),
    "cvar": AmbiguityEntry("cvar:Cvar", "The conditional value at risk: p <= (1 + r) p0"),
    "wasserstein": AmbiguityEntry(
        "wasserstein:Wasserstein",
        "Probability moves between similar scenarios, at a total cost of at most r",
        max_scenarios=2_000,  # it needs the distances of all K^2 pairs
    ),
}


def ambiguity_name(entered_name: object) -> str:
    """Returns the name of the set that a user means, in its standard spelling, or raises InputError."""
    if not isinstance(entered_name, str):
        raise InputError(f"ambiguity is {short_repr(entered_name)}; it must be one of {', '.join(AMBIGUITY_SETS)}")
    return choose("ambiguity set", entered_name, AMBIGUITY_SETS)


def ambiguity_name_or_default(entered_name: object) -> str:
    """Returns `ambiguity_name(entered_name)`, or the default set's name if the user gave None."""
    return DEFAULT_AMBIGUITY if entered_name is None else ambiguity_name(entered_name)


def check_scenario_count(name: str, K: int) -> None:
    """Raises InputError if the set of this name cannot be used with K scenarios."""
    limit = AMBIGUITY_SETS[name].max_scenarios
    if limit is not None and limit < K:
        raise InputError(
            f"K is {K:,}, but the ambiguity set {name} takes at most {limit:,} scenarios; "
            "use fewer scenarios or another set"
        )
