"""Every eigenvalue of a matrix polynomial P(z) = C0 + z C1 + ... + z^d Cd, as MATLAB's `polyeig`.

The paper's (Q) has d = 2. The companion form alone can lose many digits when the rows differ in
size, so we first balance them (balancing.py). It can also lose them when the norms of the
coefficients differ, so a solve has four steps. The paper's examples need only the first two.

1. Scale z so that the norms are alike.
2. If Cd is well conditioned, solve the companion form by QR. Stop if the backward errors are small.
3. Otherwise split off the infinite eigenvalues, and solve by QZ.
4. For pairs that are still poor, solve again at their own scale, and last by Newton's method.
"""

import warnings
from typing import Literal, NamedTuple, overload

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import linalg

from .._support.rounding import TINY
from .._support.threads import threads_for
from .._support.validation import MatrixLike
from .backward_errors import dense_coefficients, linearisation, residuals
from .balancing import Units, root_scales, units_for_all_roots
from .companion import (
    ROUNDING,
    monic_form,
    qz,
    refined_qr,
    scaled,
    schur_values,
    times_power_of_two,
)

_GOAL = 2e-13  # chosen: a pair with a larger backward error is solved again
_PROMISE = 1e-12  # chosen: and one that stays above this is reported
# These only choose a route, whose result is then measured. The trials were on NLEVP's problems.
_WELL_CONDITIONED = 1e-6  # tuned: σmin / σmax of Cd, above which QR is tried
_NO_DIGITS = 1e-6  # tuned: a backward error at which a value says nothing
_APART = 1.001  # tuned: the least ratio of two moduli that an annulus may pass between
_NEWTON_STEPS = 5  # tuned: at most, for one pair
_HARMLESS_GROWTH = 8  # derived: bits: 2^8 roundings are still below _GOAL
_GENERIC_POINTS = (0.62 + 0.83j, -0.91 + 0.37j)  # chosen: of modulus about 1, and nothing special
_Solution = tuple[np.ndarray, np.ndarray]  # the values, and a column for each


class _Pairs(NamedTuple):
    """Eigenpairs in order of modulus, with their backward errors."""

    values: np.ndarray
    vectors: np.ndarray
    errors: np.ndarray


@overload
def polyeig(*coefficients: MatrixLike, vectors: Literal[False] = False) -> np.ndarray: ...
@overload
def polyeig(*coefficients: MatrixLike, vectors: Literal[True]) -> _Solution: ...
def polyeig(*coefficients: MatrixLike, vectors: bool = False) -> np.ndarray | _Solution:
    """Solve (C0 + z C1 + ... + z^d Cd) x = 0.

    It is a dense solver. It balances the rows and columns, so the roots do not depend on their
    units, or on a penalty such as 1e20 on the diagonal.

    Parameters
    ----------
    *coefficients : n by n matrices
        C0, C1, ..., Cd, in ascending powers.
    vectors : bool
        Whether to return (values, vectors), with a unit column x for each value.

    Returns
    -------
    values : complex array
        The d·n eigenvalues, by real part and then imaginary part, with `inf` last.

    Warns
    -----
    UserWarning
        If the polynomial is singular, or if a backward error stays above 1e-12.

    Examples
    --------
    >>> polyeig([[2.0]], [[-3.0]], [[1.0]]).real.round(12)  # z² - 3z + 2
    array([1., 2.])
    """
    C = dense_coefficients(coefficients)
    n = len(C[0])
    degree = len(C) - 1
    with threads_for(n * degree):
        present = np.flatnonzero([c.any() for c in C])
        low, high = (present[0], present[-1]) if present.size else (0, 0)
        values, X = _solve_balanced(C[low : high + 1], vectors)
    # A zero coefficient at either end stands for n eigenvalues, exactly 0 or infinite.
    values = np.concatenate([values, np.zeros(n * low), np.full(n * (degree - high), np.inf)])
    order = np.argsort(values, kind="stable")
    if not vectors:
        return values[order]
    X = np.hstack([X, *[np.eye(n)] * (degree - high + low)])[:, order]
    return values[order], X / np.linalg.norm(X, axis=0)


def _solve_balanced(C: list[np.ndarray], vectors: bool) -> _Solution:
    """Solve in the user's units, and then in balanced ones, until every pair is good in its own."""
    choices = units_for_all_roots(C) if len(C) > 1 else []
    if all(np.ptp(units.rows) + np.ptp(units.columns) <= _HARMLESS_GROWTH for units in choices):
        return solve_unbalanced(C, vectors)

    sigma = np.array([linalg.svdvals(c, check_finite=False) for c in C])
    norms = sigma[:, 0]
    pairs = None
    # Balancing grades Cd, and so calls for QZ, which takes ten times as long as QR.
    if sigma[-1, -1] > _WELL_CONDITIONED * norms[-1]:
        top = choices[-1].scale
        w, Y = refined_qr(scaled(C, norms, top))
        as_given = Units(top, np.zeros(len(Y), int), np.zeros(len(Y), int))
        pairs = _in_own_units(C, choices, as_given, w, Y)
    if pairs is None or pairs.errors.max() > _PROMISE:
        pairs = _solved_in_turn(C, choices)
    pairs.errors[:] = residuals(C, norms, pairs.values, pairs.vectors)  # in the user's units
    return _polished(C, norms, pairs)[:2]


def _solved_in_turn(C: list[np.ndarray], choices: list[Units]) -> _Pairs:
    """Solve in the units of the greatest roots, and then in others while a pair is still poor."""

    def solved_in(units: Units) -> _Pairs:
        w, Y = solve_unbalanced(units.balanced(C), True, quiet=units is not choices[-1])
        return _in_own_units(C, choices, units, w, Y)

    pairs = solved_in(choices[-1])
    for units in choices[-2::-1]:
        if pairs.errors.max() > _PROMISE:
            _merge(pairs, solved_in(units))
    return pairs


def _in_own_units(
    C: list[np.ndarray], choices: list[Units], units: Units, w: np.ndarray, Y: np.ndarray
) -> _Pairs:
    """Return pairs that were found in `units`, each measured in the choice for its modulus."""
    order = np.argsort(abs(w))
    z = times_power_of_two(w[order], units.scale)
    Y = Y[:, order]
    logs = np.log2(abs(z).clip(TINY, 1 / TINY))
    nearest = np.argmin([abs(logs - own.scale) for own in choices], axis=0)
    errors = np.empty(z.size)
    for k in np.unique(nearest):
        own = choices[k]
        j = nearest == k
        B = own.balanced(C)
        X = _rescaled(Y[:, j], units.columns - own.columns)
        # The longest column is at most the 2-norm, so this test is no looser, and needs no SVD.
        norms = np.hypot.reduce(np.abs(B), axis=1).max(axis=1)
        errors[j] = residuals(B, norms, times_power_of_two(z[j], -own.scale), X)
    return _Pairs(z, _rescaled(Y, units.columns), errors)


def _rescaled(X: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """Return X with row i times 2^exponents[i], and then each column scaled to a size near 1."""
    sizes = np.log2(abs(X).clip(TINY)).astype(int) + exponents[:, None]
    return times_power_of_two(X, exponents[:, None] - sizes.max(axis=0))


def solve_unbalanced(C: list[np.ndarray], vectors: bool, quiet: bool = False) -> _Solution:
    """Return the eigenvalues and vectors by the module's four steps, with no balancing.

    That suits data whose errors are of one size in every row. Cd must not be 0. With `quiet` it
    gives no warning.
    """
    sigma = np.array([linalg.svdvals(c, check_finite=False) for c in C])
    norms = sigma[:, 0]
    n = len(C[0])
    degree = len(C) - 1
    with np.errstate(divide="ignore"):  # the sum Σ |z|^p ‖Cp‖ is a 1 by 1 polynomial
        scales = root_scales(np.log2(norms)[:, None, None], reach=1) if degree else [0]
    deficient = sigma[-1, -1] <= n * ROUNDING * norms[-1]
    singular = deficient and _is_singular(C, norms, scales)
    if singular and not quiet:
        warnings.warn(
            "the matrix polynomial is singular: its determinant vanishes for every z, so some of "
            "these eigenvalues are arbitrary. Look for a null vector common to the coefficients",
            stacklevel=4,
        )
    if degree == 0:
        return np.empty(0, complex), np.empty((n, 0), complex)

    top = scales[-1]
    S = scaled(C, norms, top)  # step 1
    if sigma[-1, -1] > _WELL_CONDITIONED * norms[-1]:  # step 2
        A = monic_form(S)
        # The backward error is at most about EPS times this growth, so a small one needs no check.
        growth = np.log2(norms[-1] / sigma[-1, -1]) + degree * (top - scales[0])
        if not vectors and growth <= _HARMLESS_GROWTH:
            return times_power_of_two(schur_values(A), top), np.empty((0, n * degree))
        pairs = _measured(C, norms, top, *linalg.eig(A))
        if pairs.errors.max() <= _GOAL:
            return pairs.values, pairs.vectors

    pairs = _measured(C, norms, top, *qz(S, deflate=deficient and not singular))  # step 3
    if not singular:
        pairs = _polished(C, norms, _repaired(C, norms, pairs, scales), quiet)  # step 4
    infinite = n * degree - pairs.values.size
    if not infinite:
        return pairs.values, pairs.vectors
    nullity = max(1, int(np.sum(sigma[-1] <= _GOAL * norms[-1])))
    null = linalg.svd(C[-1])[2][-1 - np.arange(infinite) % nullity].conj().T
    return np.append(pairs.values, np.full(infinite, np.inf)), np.hstack([pairs.vectors, null])


def _is_singular(C: list[np.ndarray], norms: np.ndarray, scales: list[int]) -> bool:
    """Say whether P(z) is singular to rounding at each of a few points that are nothing special."""
    if not norms.any():
        return True
    for exponent in {*scales, sum(scales) // 2}:
        S = scaled(C, norms, exponent)
        noise = ROUNDING * linalg.norm(np.sum(np.abs(S), axis=0), 2)
        if any(linalg.svdvals(polyval(z, S))[-1] > noise for z in _GENERIC_POINTS):
            return False
    return True


def _measured(
    C: list[np.ndarray], norms: np.ndarray, exponent: int, values: np.ndarray, Z: np.ndarray
) -> _Pairs:
    """Return the eigenpairs of P, with their backward errors, from those of its companion form.

    The values are multiplied by 2^exponent. Each vector comes from the block of Z that has the
    smallest residual.
    """
    order = np.argsort(abs(values), kind="stable")
    with np.errstate(over="ignore"):
        values = times_power_of_two(values[order].astype(complex), exponent)
    values[np.isinf(values)] = np.inf
    blocks = Z[:, order].astype(complex).reshape(len(C) - 1, len(C[0]), values.size)
    blocks /= abs(blocks).max(axis=1, keepdims=True).clip(TINY)
    errors = np.array([residuals(C, norms, values, block) for block in blocks])
    vectors = blocks[errors.argmin(axis=0), :, np.arange(values.size)].T
    vectors[0, ~vectors.any(axis=0)] = 1
    return _Pairs(values, vectors, errors.min(axis=0))


def _repaired(C: list[np.ndarray], norms: np.ndarray, pairs: _Pairs, scales: list[int]) -> _Pairs:
    """Solve again at the scale of the pairs that are still poor, and keep what is better."""
    tried = {scales[-1]}
    for _ in range(4 * len(C)):
        poor = abs(pairs.values[pairs.errors > _GOAL]).clip(TINY, 1 / TINY)
        wanted = np.round(np.log2(poor)).clip(scales[0], scales[-1]).astype(int).tolist()
        untried = [e for e in scales if e not in tried] or [e for e in wanted if e not in tried]
        if not (wanted and untried):
            break
        exponent = untried[len(untried) // 2]
        tried.add(exponent)
        other = _measured(C, norms, exponent, *qz(scaled(C, norms, exponent), deflate=False))
        _merge(pairs, other)
    return pairs


def _polished(C: list[np.ndarray], norms: np.ndarray, pairs: _Pairs, quiet: bool = False) -> _Pairs:
    """Return the pairs, each poor one improved by Newton's method, and warn if any stays poor."""
    for j in np.flatnonzero((pairs.errors > _GOAL / 10) & np.isfinite(pairs.values)):
        _polish(C, norms, pairs, j)
    if pairs.errors.max(initial=0) > _PROMISE and not quiet:
        warnings.warn(
            f"polyeig reached a backward error of only {pairs.errors.max():.0e}; "
            "backward_error shows which pairs are affected",
            stacklevel=5,
        )
    return pairs


def _polish(C: list[np.ndarray], norms: np.ndarray, pairs: _Pairs, j: np.intp) -> None:
    """Improve pair j in place, by Newton's method on the least singular value of P(z)."""
    z = pairs.values[j]
    reach = np.delete(abs(pairs.values - z), j).min(initial=np.inf) / 2
    for _ in range(_NEWTON_STEPS):
        P, slope = linearisation(C, norms, z)
        U, _, Vh = linalg.svd(P)
        x = Vh[-1].conj()
        y = U[:, -1].conj()
        (error,) = residuals(C, norms, np.array([z]), x[:, None])
        if error < pairs.errors[j]:
            pairs.values[j] = z
            pairs.vectors[:, j] = x
            pairs.errors[j] = error
        with np.errstate(all="ignore"):
            z = z * (1 - (y @ P @ x) / (y @ slope @ x))
        if error < _GOAL / 10 or not abs(z - pairs.values[j]) < reach:  # keep off its neighbours
            return


def _merge(pairs: _Pairs, other: _Pairs) -> None:
    """Overwrite `pairs` on each annulus where `other` has as many values, and better ones.

    Exchanging whole annuli means that no eigenvalue is lost or counted twice.
    """
    count = pairs.values.size
    moduli = abs(np.array([pairs.values, other.values[:count]]))
    # A value with no correct digit says nothing about where an annulus may end.
    known = np.where(np.array([pairs.errors, other.errors[:count]]) < _NO_DIGITS, moduli, np.nan)
    cuts = 1 + np.flatnonzero(~(np.fmax(*known)[:-1] * _APART >= np.fmin(*known)[1:]))
    for ring in np.split(np.arange(count), cuts):
        gains_infinity = np.isinf(moduli[1, ring]).sum() > np.isinf(moduli[0, ring]).sum()
        if other.errors[ring].max() < pairs.errors[ring].max() and not gains_infinity:
            for mine, theirs in zip(pairs, other, strict=True):
                mine[..., ring] = theirs[..., ring]
