"""The count and the error bars of a named method, from the fit that starts at its answer."""

from collections.abc import Callable
from functools import partial

from pipeline.covariance.subspace import Subspace
from pipeline.estimation.evidence import Eigenvectors
from pipeline.estimation.lockstep import Task
from pipeline.estimation.named import NamedMethod
from pipeline.estimation.search_space import SearchSpace
from pipeline.estimation.wsf.fit import fit_sources
from pipeline.estimation.wsf.start import Outcome


def claim(
    method: NamedMethod,
    space: SearchSpace,
    data: Eigenvectors,
    subspace: Subspace,
    count: int | None,
    search: Callable[[], Task[Outcome]],
) -> Task[tuple[Outcome, int]]:
    """One slice's outcome, and the dimension of the subspace that the method was given."""
    locate = partial(_locate, method, data, subspace)
    dimension = min(count or subspace.rank, method.most_sources)
    outcome = yield from locate(dimension, dimension)
    fit = outcome.fit
    # Eigenvalues overcount on real arrays, miss coherent sources and ignore the limits.
    is_sure = fit and fit.is_significant and 2 * len(fit) <= len(subspace.vectors)
    is_plain = fit and not fit.has_room and (count or is_sure)
    if is_plain or (count and not method.refines and not space.has_limits):
        return outcome, dimension
    best = yield from search()
    counted = best.spare or best.fit
    total = min(len(counted or ()), method.most_sources)
    # A start that is degrees off can end in a wrong minimum.
    if method.refines and fit and best.fit and best.fit.log_evidence > fit.log_evidence:
        return best, min(total, subspace.rank)
    if not (method.separates_coherent or count):
        total = min(total, subspace.rank)
    wanted = min(sum(space.wanted(counted)) if counted else 0, count or total)
    if not total == wanted == dimension:
        outcome = yield from locate(total, wanted)
    outcome.is_uncalibrated, outcome.counted = best.is_uncalibrated, best.fit
    if best.fit and not best.spare:  # The method's own model may be too poor to prove them.
        outcome.least_odds = max(min(best.fit.source_odds), best.least_odds)
    return outcome, total


def _locate(
    method: NamedMethod, data: Eigenvectors, subspace: Subspace, dimension: int, wanted: int
) -> Task[Outcome]:
    if not wanted:
        return Outcome()
    claimed = (yield (method.locate, dimension), subspace)[:wanted]
    fit = None
    for manifold in method.models if len(claimed) else ():
        other = yield from fit_sources(data, manifold, claimed)
        fit = fit if fit and fit.log_evidence > other.log_evidence else other
    return Outcome(fit, claimed=claimed if fit and not method.refines else None)
