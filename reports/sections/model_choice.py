"""Compares models by how their decisions do on test scenarios, so that a user can choose an ambiguity set and radii.

A *model* is the deterministic one, or an ambiguity set with a pair of radii. A decision *keeps alpha* if its risk on
the test scenarios is at most alpha. `studies` groups the runs that have a test set, and model_choice_output.py turns
the groups into the section "Out of sample".
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from bilevel_bench.instances.tolerance import ROUND_OFF
from bilevel_bench.reports.runs import Run, Size, grouped
from bilevel_bench.reports.statistics import Estimate, mean_estimate

REQUIRED_SHARE = 0.9
"""A model is recommended only if at least this share of its decisions keep alpha. The number is a convention."""

# The end of a recipe's name, as in "-s3" or "-draw2-s3".
_DRAW_AND_SEED = re.compile(r"(-draw\d+)?-s\d+$")


@dataclass(frozen=True)
class ModelResults:
    """The results of one model on the instances of a study.

    Attributes:
        runs: One run for each instance on which the model was run.
        deterministic: The run of the deterministic model on each instance that has one, by the instance's checksum.
    """

    runs: list[Run]
    deterministic: dict[str, Run]

    @property
    def example(self) -> Run:
        """Any one of the runs. They all have the same model."""
        return self.runs[0]

    @property
    def tested(self) -> list[Run]:
        """The runs that have a decision."""
        return [run for run in self.runs if _has_decision(run)]

    @property
    def infeasible_count(self) -> int:
        return sum(run.status == "infeasible" for run in self.runs)

    @property
    def unsolved_count(self) -> int:
        """The number of instances without a proof of infeasibility or a decision that is known to be optimal."""
        return sum(not run.solved and not _reaches_optimum(run) for run in self.runs)

    @property
    def keeping_count(self) -> int:
        """The number of decisions that keep alpha."""
        return sum((run.test_risk or 0.0) <= run.alpha * (1 + ROUND_OFF) for run in self.tested)

    @property
    def training_risk(self) -> Estimate | None:
        """The decisions' mean risk on the scenarios that were solved, under q."""
        return self._figure([(run.nominal_risk, None, None) for run in self.tested])

    @property
    def training_profit(self) -> Estimate | None:
        """The decisions' mean profit on the scenarios that were solved, under rho."""
        return self._figure([(run.expected_profit, None, None) for run in self.tested])

    @property
    def risk(self) -> Estimate | None:
        """The test risk of the one decision with its interval, or the mean test risk of several without one."""
        return self._figure([(run.test_risk, run.test_risk_low, run.test_risk_high) for run in self.tested])

    @property
    def profit(self) -> Estimate | None:
        """The test profit of the one decision with its interval, or the mean test profit of several without one."""
        return self._figure([(run.test_profit, run.test_profit_low, run.test_profit_high) for run in self.tested])

    @property
    def profit_given_up(self) -> Estimate | None:
        """The mean test profit that is lost against the deterministic decision, in percent of that one's."""
        losses = defaultdict(list)  # by seed, or by file
        for run in self.tested:
            baseline = self.deterministic.get(run.instance_checksum)
            if baseline is None or baseline is run or not _has_decision(baseline):
                continue
            change = run.percent_above(run.test_profit, baseline.test_profit)
            if change is not None:
                losses[run.cluster].append(0 - change)  # -change would turn 0.0 into -0.0
        if len(losses) == 1:
            [of_one_seed] = losses.values()
            return mean_estimate(of_one_seed)
        # The draws of one seed are not independent of each other, so together they count as one observation.
        return mean_estimate([fmean(of_one_seed) for of_one_seed in losses.values()])

    @staticmethod
    def _figure(figures: Sequence[tuple[float | None, float | None, float | None]]) -> Estimate | None:
        """Returns a single (value, low, high) as an estimate, or the mean of several values without an interval."""
        # An interval over instances would mostly show how much the instances differ, so it could not compare models.
        values = [value for value, _, _ in figures if value is not None]
        if not values:
            return None
        if len(figures) > 1:
            return Estimate(fmean(values))
        [(_, low, high)] = figures
        return Estimate(values[0], low, high)


@dataclass(frozen=True)
class Study:
    """Similar instances with test sets, and the results of each model on them.

    They are generated instances that differ only by seed or draw, or else all instances from files that have the same
    sizes and alpha. A library problem is a study by itself.

    Attributes:
        name: The instance's name if there is only one, and otherwise what the instances have in common.
        alpha: The largest risk that the instances allow.
        instance_count: The number of instances.
        models: The deterministic model first, if it was run, and then the others by set and radii.
    """

    name: str
    alpha: float
    instance_count: int
    models: list[ModelResults]

    @property
    def compares_models(self) -> bool:
        """Whether the study has several models, so that one can be recommended."""
        return len(self.models) > 1

    @property
    def decided_count(self) -> int:
        """The number of instances for which some model has a decision."""
        return len({run.instance_checksum for model in self.models for run in model.tested})

    def complete_models(self) -> list[ModelResults]:
        """Returns the models that have a decision wherever any model has one, so that their means are comparable."""
        decided_count = self.decided_count
        return [model for model in self.models if model.tested and len(model.tested) == decided_count]

    def recommended(self) -> list[ModelResults]:
        """Returns the complete models with the highest test profit, among those that keep alpha often enough.

        Of models with the same test profit, it keeps those with the least test risk. The list is empty if no model
        keeps alpha often enough.
        """
        reliable = [
            model for model in self.complete_models() if model.keeping_count / len(model.tested) >= REQUIRED_SHARE
        ]
        scores = [(model.profit.value, -model.risk.value) for model in reliable if model.profit and model.risk]
        return [model for model, score in zip(reliable, scores, strict=True) if score == max(scores)]


def studies(runs: Sequence[Run]) -> list[Study]:
    """Returns the studies that the runs with a test set form. The runs of different labels are kept apart."""
    with_test_set = [run for run in runs if run.test_checksum]
    has_several_labels = len({run.label for run in with_test_set}) > 1
    found = []
    for (label, _, name, alpha), study_runs in grouped(with_test_set, _study_key).items():
        best_runs = [max(same, key=_preference) for same in grouped(study_runs, lambda run: run.problem).values()]
        deterministic = {run.instance_checksum: run for run in best_runs if not run.is_robust}
        by_model = grouped(best_runs, lambda run: (run.is_robust, run.ambiguity, run.radii))
        instance_count = len({run.instance_checksum for run in best_runs})
        title = best_runs[0].instance if instance_count == 1 else name
        if has_several_labels:
            title = f"{title} in {label}"
        models = [ModelResults(model_runs, deterministic) for model_runs in by_model.values()]
        found.append(Study(title, alpha, instance_count, models))
    return found


def _study_key(run: Run) -> tuple[str, Size, str, float]:
    if not run.family:
        name = f"files with {run.size}"
    elif run.instance != run.origin:  # a library problem, which has its own name and its own model
        name = run.instance
    else:
        name = _DRAW_AND_SEED.sub("", run.origin)
    return run.label, run.size, name, run.alpha


def _has_decision(run: Run) -> bool:
    return run.test_risk is not None and run.status != "wrong"


def _reaches_optimum(run: Run) -> bool:
    """Returns whether the run's solution has the problem's confirmed optimal value, even if the run was stopped."""
    return run.optimum is not None and run.distance == 0


def _preference(run: Run) -> tuple[bool, bool, float]:
    """Ranks the runs of one problem. It ignores the test figures, since a choice by them would bias them."""
    return run.solved, _has_decision(run), run.objective or 0.0
