"""The seconds that solvers declare, beside those that they take, on the systems of the survey."""

import collections
import functools

import numpy as np

from cavitykit.accuracy import ladder
from cavitykit.accuracy.choice import Choice
from cavitykit.averaging.sweep import Grid
from cavitykit.measurements.verbs import measurement_for
from cavitykit.solvers.choice.catalog import SOLVERS, label
from tests.benchmarks.timing import Figure, benchmark, best
from tests.survey.scores import FAMILIES

#: Also those that only judge others.
PRICED = (*SOLVERS, *ladder.EXACT[True], ladder.EXACT[False][0], *ladder.CLOSURE.values())


def timed(families=FAMILIES, seeds=range(3), longest=0.5):
    """Each solver with a request, its declared seconds and its true ones, where it converges."""
    for family in families:
        for seed in seeds:
            system, verb, arguments = FAMILIES[family](seed)
            grid = Grid.of(system, None)
            asked = measurement_for(verb, SOLVERS[0], grid, arguments)
            case = Choice.before_a_run(system, grid, asked).review.case((0, 0))
            for solver in PRICED:
                if (declared := case.cost(solver)) < longest and case.variables(solver):
                    call = functools.partial(case.solved, solver)
                    yield solver, case.request(solver), declared, best(call, 1, warm=False)


@benchmark
def declared_costs():
    ratios = collections.defaultdict(list)
    for solver, _, declared, seconds in timed():
        ratios[label(solver)].append(declared / seconds)
    for name, each in ratios.items():
        within = np.mean(abs(np.log(each)) < np.log(3))
        detail = f"{within:.0%} of {len(each)} within a factor of three"
        yield Figure(f"{name}: declared / true", np.median(each), detail, 1 / 3, 3)
