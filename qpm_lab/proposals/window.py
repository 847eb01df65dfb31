"""Approximate eigenvectors for everything that a pencil shows in a window. None is spurious."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import linalg

from qpm_core._support.factorisations import Solve
from qpm_core._support.matrices import hermitian_part
from qpm_core._support.validation import require_memory
from qpm_core.pencil import QuadraticPencil

from .definite import ShiftedForms


def shifted_forms(pencil: QuadraticPencil) -> ShiftedForms:
    """With samples the bounds do not need `errors`, which may be huge on a graded mesh."""
    return ShiftedForms(pencil, pencil.errors if pencil.samples is None else (0, 0, 0))


def modes(
    pencil: QuadraticPencil, Q: ShiftedForms, a: float, b: float, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Values and unit vectors, ascending, a few at a time. `count` is at most Q.count(a, b)."""
    if not count:
        return
    require_memory(64 * pencil.size * count, f"Finding {count} modes", "Narrow the window.")
    for part in Q.slices(*Q.finite(a, b, count), count):
        found = []
        with suppress(linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
            if (V := Q.lowest(*part)).size:
                found.append(polished(pencil, Q, V, *part[:2]))
        yield from found


def gathered(
    pencil: QuadraticPencil, Q: ShiftedForms, a: float, b: float, count: int
) -> tuple[np.ndarray, np.ndarray]:
    return joined(list(modes(pencil, Q, a, b, count)), pencil.size)


def joined(parts: list[tuple[np.ndarray, np.ndarray]], size: int) -> tuple[np.ndarray, np.ndarray]:
    x = np.concatenate([[], *(x for x, _ in parts)])
    order = np.argsort(x, kind="stable")
    return x[order], np.hstack([np.empty((size, 0)), *(V for _, V in parts)])[:, order]


def polished(
    pencil: QuadraticPencil, Q: ShiftedForms, V: np.ndarray, a: float, b: float
) -> tuple[np.ndarray, np.ndarray]:
    """Inverse iteration on M(x), written as a correction so that the samples can give its size."""
    x, V, sigma, gradient = _ritz(pencil, Q, V, (a + b) / 2)
    # Values that the matrices cannot tell apart share a factorisation.
    blur = np.sqrt(np.maximum(sigma, 0) + Q.floor(x, V))
    starts = [0]
    for j in range(1, x.size):
        starts += [j] * bool(x[j] - x[starts[-1]] > blur[j])
    groups = [slice(*ends) for ends in zip(starts, [*starts[1:], x.size], strict=True)]
    solves: list[Solve] = [Q.inverse(float(x[group].mean())) for group in groups]
    for _ in range(12):
        step = np.hstack([solve(gradient[:, g]) for solve, g in zip(solves, groups, strict=True)])
        try:
            new = _ritz(pencil, Q, V - step, float(x.mean()))
        except (linalg.LinAlgError, ValueError):  # two vectors fell onto one
            break
        gain = (abs(sigma) + 1e-300) / (abs(new[2]) + 1e-300)
        if not np.log(gain).sum() > 0 or (np.any(gain < 1 / 2) and np.any(new[2] > 2 * blur**2)):
            break
        if np.any((new[2] > (new[0] - a) * (b - new[0])) & (sigma < (x - a) * (b - x))):
            break  # a poor vector drifts towards better ones outside the window
        x, V, sigma, gradient = new
        if gain.max() < 1.5:
            break
    return x, V


def _ritz(
    pencil: QuadraticPencil, Q: ShiftedForms, V: np.ndarray, c: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Ritz values x and vectors v on span V, σ = ‖(A - x)v‖², and M(x) v - σ A2 v."""
    if (samples := pencil.samples) is None:
        A0, A1, A2 = Q.H
        x, Y = linalg.eigh(*(hermitian_part(V.conj().T @ (A @ V)) for A in (A1, A2)))
        V = V @ Y
        mass = A2 @ V
        image = A0 @ V - 2 * x * (A1 @ V) + x * x * mass
        sigma = (V.conj() * image).sum(axis=0).real
        return x, V, sigma, image - sigma * mass
    B, C, w = samples.values, samples.images, samples.weights[:, None]
    P, R = B @ V, C @ V
    R = R - c * P
    weighted = (w * P).conj().T
    shift, Y = linalg.eigh(hermitian_part(weighted @ R), weighted @ P)
    del weighted
    P, x = P @ Y, c + shift
    R = R @ Y - shift * P
    sigma = samples.weights @ abs(R) ** 2
    gradient = C.T @ (w * R).conj() - B.T @ (w * (x * R + sigma * P)).conj()
    return x, V @ Y, sigma, gradient.conj()
