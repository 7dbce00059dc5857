"""The only place that chooses: the methods for a problem, in order, each with its certificate.

docs/internals.md has the same plan as a table.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

from pyhog._binding.arrays import Vector
from pyhog._losses.boxed import Boxed
from pyhog._machine import limits
from pyhog._optimise.certificates import projection, shrinking
from pyhog._optimise.certificates.lower_bound import LowerBound
from pyhog._optimise.certificates.narrow import NarrowCertificate
from pyhog._optimise.certificates.softmax import SoftmaxCertificate
from pyhog._optimise.certificates.wide import WideCertificate
from pyhog._optimise.hessian import block, row_space, schur
from pyhog._optimise.hessian.conjugate import ConjugateSteps, Preconditioner
from pyhog._optimise.hessian.estimate import HessianEstimate
from pyhog._optimise.hessian.normal import NormalEquations
from pyhog._optimise.hessian.sampled import sample_size
from pyhog._optimise.hessian.softmax_conjugate import SoftmaxSteps
from pyhog._optimise.loop import Minimiser, Stage
from pyhog._optimise.methods import band
from pyhog._optimise.methods.boxed import BoxedAscent, SoftBoxedAscent
from pyhog._optimise.methods.continuation import L1Continuation, LossContinuation, Solved
from pyhog._optimise.methods.dual import DualAscent
from pyhog._optimise.methods.interior import InteriorPoint
from pyhog._optimise.methods.lasso.columns import ColumnNewton
from pyhog._optimise.methods.lasso.gram import GramLasso
from pyhog._optimise.methods.lasso.sets import MOST_MATRIX
from pyhog._optimise.methods.newton import Newton
from pyhog._optimise.methods.scaled import ScaledEpochs
from pyhog._optimise.methods.small import SmallNewton
from pyhog._optimise.methods.whitened import WhitenedEpochs
from pyhog._optimise.methods.working_sets import WorkingSets
from pyhog._optimise.objective import Objective
from pyhog._optimise.problem import PRODUCTS_PER_EPOCH, Budget, Problem
from pyhog._settings import MATRICES, MOST_MATRIX_COLUMNS

ALWAYS_WHITEN, NEVER_WHITEN = 1024, MOST_MATRIX_COLUMNS
"""Numbers of columns. Between them, whitening starts once the others have cost as much as it."""
SMALL_PRODUCTS = 2e6
"""A Hessian with no more takes NumPy less time than the calls to C would."""
MOST_GRAM_BYTES = 512e6
"""What csrc/fit/gram.c allows its threads."""
FEW_ROWS = 400
"""With no more, exact steps in the span of the rows cost less than finding that epochs are slow."""
PRODUCTS_PER_ROW = 0.5
"""With up to a few thousand rows, those steps cost about as much as this many products."""
DENSE_REACH = 30
"""Dense rows with a weaker penalty need more dual epochs than Newton's method costs."""
FEW_FACTORS = 6
"""With fewer values in a row, eliminating the largest factor leaves an easy system."""
GRAM_VALUES = 600
"""With no more in a row, the whole Gram matrix costs less than the passes of one fit would."""
TALL = 4000
"""Rows."""
FEWEST_BANDED, BAND_SHARE = 2000, 0.35
"""Solving twice for a band of rows pays if they are more than the first, and under that share."""
PASS_OVERHEAD = 3e5
"""What Python costs a pass, in values read."""


def minimiser(problem: Problem, start: Vector | None) -> Minimiser:
    return Minimiser(problem, _stages(problem), start)


def _stages(problem: Problem) -> Iterator[Stage]:
    """Each is made only when the one before has given way."""
    objective, loss = problem.objective, problem.objective.loss
    if loss.has_kink:
        yield from _kinked_stages(problem)
        return
    yield from _quick_stages(problem)
    if loss.has_easier:
        bound = LowerBound(problem)
        yield Stage(LossContinuation(problem, _solved, bound, share=0.5), bound)
    elif objective.l1 and loss.smooth and not loss.quadratic:
        yield Stage(L1Continuation(problem, _solved), LowerBound(problem))
    yield from _sure_stages(problem)


def _kinked_stages(problem: Problem) -> Iterator[Stage]:
    """The interior point is the surer, and on many rows the dearer."""
    objective, bound = problem.objective, LowerBound(problem)
    is_wide = objective.sparse and objective.size - 1 > ALWAYS_WHITEN
    if (
        is_wide
        and objective.has_ridges
        and not (objective.has_corners or problem.source.costly_passes)
    ):
        yield Stage(BoxedAscent(problem, bound), bound)
    if not problem.source.costly_passes:
        equations = problem.source.total(partial(NormalEquations, objective))
        size, count = equations.size, objective.count
        if size - 1 <= MOST_MATRIX_COLUMNS and limits.has_room_for(32 * size**2 + 200 * count):
            if size > MOST_MATRIX:
                yield Stage(LossContinuation(problem, _solved, bound, share=0.2), bound)
            elif (
                not objective.sparse
                and FEWEST_BANDED < band.first_band(objective) < BAND_SHARE * count
            ):
                yield Stage(band.Band(problem, _by_interior_point, bound), bound)
            yield Stage(InteriorPoint(problem, bound, equations), bound)
    yield Stage(LossContinuation(problem, _solved, bound, share=1), bound)


def _by_interior_point(problem: Problem, start: Vector, tol: float) -> Solved:
    bound, equations = (
        LowerBound(problem),
        problem.source.total(partial(NormalEquations, problem.objective)),
    )
    return _run(
        Minimiser(problem, [Stage(InteriorPoint(problem, bound, equations), bound)], start), tol
    )


def _solved(problem: Problem, start: Vector, tol: float) -> Solved:
    return _run(
        Minimiser(problem, chain(_quick_stages(problem), _sure_stages(problem)), start), tol
    )


def _run(inner: Minimiser, tol: float) -> Solved:
    is_proven = inner.run(tol) == "converged"
    gap = inner.verdict.gap if is_proven else math.inf
    return Solved(inner.point.x, inner.point.value, gap, inner.methods)


def _quick_stages(problem: Problem) -> Iterator[Stage]:
    """Each proves its own answer, or soon gives way."""
    bound = LowerBound(problem)
    if problem.objective.has_lassos:
        if _gram_suits(problem):
            yield Stage(GramLasso(problem, bound), bound)
        elif _columns_suit(problem):
            yield Stage(ColumnNewton(problem, bound), bound)
    elif problem.objective.has_corners:
        return
    elif _is_small(problem):
        yield Stage(SmallNewton(problem, bound), bound)
    elif _dual_suits(problem):
        yield Stage(DualAscent(problem, bound), bound)
        if isinstance(problem.objective.loss, Boxed) and not problem.settings.needs_hessian:
            yield Stage(SoftBoxedAscent(problem, bound), bound)


def _sure_stages(problem: Problem) -> Iterator[Stage]:
    objective = problem.objective
    if objective.has_lassos:
        yield Stage(
            WorkingSets(problem, shrinking.estimate), shrinking.ShrinkingCertificate(problem)
        )
        return
    if objective.has_corners:
        yield Stage(
            WorkingSets(problem, projection.estimate), projection.ProjectionCertificate(problem)
        )
        return
    if objective.loss.margin_shape:
        steps = SoftmaxSteps(problem)
        yield Stage(Newton(problem, steps), SoftmaxCertificate(problem, steps))
        return
    if objective.size - 1 > ALWAYS_WHITEN:
        may_whiten = problem.settings.needs_hessian or _whitening_fits(problem)
        limit = partial(_cost_of_whitening, problem) if may_whiten else lambda _: math.inf
        yield from _wide_stages(problem, limit)
        if not may_whiten:
            return
    hessian = HessianEstimate(problem)
    yield Stage(WhitenedEpochs(problem, hessian), NarrowCertificate(hessian))


def _wide_stages(problem: Problem, limit: Callable[[Budget], float]) -> Iterator[Stage]:
    objective = problem.objective
    has_few_rows = row_space.suits(objective)
    general: Preconditioner = row_space.RowSpace(problem) if has_few_rows else block.Block(problem)
    if not (has_few_rows and objective.count <= FEW_ROWS):
        if exact := schur.SchurComplement.of(problem):
            most = objective.count * PRODUCTS_PER_ROW if has_few_rows else math.inf
            certificate = WideCertificate(problem, exact, exact)
            yield Stage(Newton(problem, exact), certificate, lambda spent: min(limit(spent), most))
        else:
            yield Stage(ScaledEpochs(problem), WideCertificate(problem, general), limit)
    steps = ConjugateSteps(problem, general)
    yield Stage(Newton(problem, steps), WideCertificate(problem, general, steps), limit)


def _is_small(problem: Problem) -> bool:
    objective, settings = problem.objective, problem.settings
    classes = math.prod(objective.loss.margin_shape)
    products = objective.count * max(classes * objective.size, 16) ** 2
    is_plain = objective.loss.smooth and not (
        settings.needs_hessian or problem.source.costly_passes
    )
    return is_plain and products <= SMALL_PRODUCTS and objective.size - 1 <= ALWAYS_WHITEN


def _gram_suits(problem: Problem) -> bool:
    objective = problem.objective
    columns, values = objective.size - 1, objective.values_per_row
    is_cheap = values <= GRAM_VALUES or problem.is_path or problem.source.costly_passes
    return objective.loss.quadratic and columns <= min(MOST_MATRIX, objective.count) and is_cheap


def _columns_suit(problem: Problem) -> bool:
    """On tall rows, a Hessian from a sample is cheaper."""
    objective, loss = problem.objective, problem.objective.loss
    columns = objective.size - 1
    has_curvature = loss.smooth or (objective.sparse and isinstance(loss, Boxed))
    if loss.margin_shape or not has_curvature or problem.source.costly_passes:
        return False
    is_wide = columns > MOST_MATRIX if objective.sparse else objective.count <= max(columns, TALL)
    return is_wide and limits.has_room_for(16 * objective.statistics.stored)


def _dual_suits(problem: Problem) -> bool:
    """It needs the rows in memory, and its proof needs a penalty."""
    objective = problem.objective
    columns, classes = objective.size - 1, math.prod(objective.loss.margin_shape)
    wide = classes * columns > ALWAYS_WHITEN and objective.count > FEW_ROWS
    packs = objective.sparse or (
        classes > 1 and objective.has_ridges and _row_reach(objective) < DENSE_REACH
    )
    one_solve_will_do = objective.loss.quadratic and objective.values_per_row < FEW_FACTORS
    in_memory = not problem.source.costly_passes
    return wide and packs and objective.has_ridges and in_memory and not one_solve_will_do


def _row_reach(objective: Objective) -> float:
    """How far a unit of its own slope would move a typical row's margin."""
    return float((objective.spread / objective.ridges).sum()) / objective.count


def _whitening_fits(problem: Problem) -> bool:
    """With fewer rows than half the columns, the rows' span is cheaper."""
    columns = problem.objective.size - 1
    if columns > NEVER_WHITEN or 2 * problem.objective.count <= columns:
        return False
    return limits.has_room_for(8 * MATRICES * columns**2 + MOST_GRAM_BYTES)


def _cost_of_whitening(problem: Problem, budget: Budget) -> float:
    """In products, less the cost of the steps so far. It leaves whitening half of the epochs."""
    objective = problem.objective
    count, size, values = objective.count, objective.size, objective.values_per_row
    hessian = (min(sample_size(objective), count) * values**2 + size**3) / 10
    by_cost = hessian / (count * values + PASS_OVERHEAD) - 3 * budget.steps
    return min(by_cost, (budget.max_epochs / 2 - budget.steps) * PRODUCTS_PER_EPOCH)
