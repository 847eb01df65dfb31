"""The Monte Carlo experiment behind the paper's Figures 2 to 4 (its Section 4).

Each sample perturbs the three matrices at random, and solves det(Ã0 - 2ζ Ã1 + ζ² Ã2) = 0.
"""

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ._support.threads import one_thread
from ._support.validation import error_bounds, finite_number, require_memory, whole_number
from .pencil import QuadraticPencil
from .perturbations import KINDS, check_kind, perturb
from .spectra import second_order_spectrum

_BATCH = 10  # tuned: samples for each copy of the pencil that is sent to a worker
_ROUND = 4  # tuned: batches for each worker, between two updates of the progress bar


def sample(
    pencil: QuadraticPencil, eps: ArrayLike, kind: str, seed: int, index: int
) -> QuadraticPencil:
    """Return the perturbed pencil behind row `index` of `monte_carlo`.

    Each sample has its own random stream.

    Parameters
    ----------
    pencil, eps, kind
        As for `perturb`.
    seed : int
        That of `monte_carlo`.
    index : int
        The number of the sample, from 0.

    Examples
    --------
    >>> from qpm_core import case_study
    >>> sample(case_study(2), 0.1, "unstructured", seed=0, index=7)
    QuadraticPencil(size 5, dense, errors (0.1, 0.1, 0.1))
    """
    key = (pencil.size, KINDS.index(check_kind(kind)), index)
    return perturb(pencil, eps, kind, np.random.SeedSequence(seed, spawn_key=key))


def monte_carlo(
    pencil: QuadraticPencil,
    eps: ArrayLike,
    kind: str,
    samples: int,
    seed: int = 0,
    near: complex | None = None,
    jobs: int = 1,
    progress: bool | None = None,
) -> np.ndarray:
    """Solve many random perturbations of a pencil.

    Parameters
    ----------
    pencil, eps, kind
        As for `perturb`.
    samples, seed : int
        A longer run with the same seed begins with the samples of a shorter one.
    near : complex, optional
        Keep only the solution nearest this point.
    jobs : int
        joblib's n_jobs; -1 for every core. It does not change the result.
    progress : bool, optional
        Whether to show a progress bar. By default it shows in a terminal.

    Returns
    -------
    array
        A row of all 2N solutions for each sample or, with `near`, one solution for each.

    Examples
    --------
    >>> from qpm_core import case_study
    >>> monte_carlo(case_study(2), 0.1, "unstructured", samples=3, progress=False).shape
    (3, 10)
    """
    from joblib import Parallel, delayed, effective_n_jobs  # only now: it is slow to import

    samples = whole_number("samples", samples, 1)
    seed = whole_number("seed", seed, 0)
    eps = error_bounds("eps", eps)
    kind = check_kind(kind)
    if whole_number("jobs", jobs, -1) == 0:
        raise ValueError("jobs must be a number of workers, or -1 for every core; got 0")
    target = None if near is None else finite_number("near", near)
    columns = 2 * pencil.size if near is None else 1
    require_memory(16 * samples * columns, f"samples = {samples}", "Take fewer samples.")

    zeta = np.empty((samples, columns), complex)
    batches = [range(samples)[start : start + _BATCH] for start in range(0, samples, _BATCH)]
    step = _ROUND * effective_n_jobs(jobs)
    hidden = None if progress is None else not progress  # None shows it in a terminal
    bar = tqdm(total=samples, desc=f"{kind}, size {pencil.size}", leave=False, disable=hidden)
    # Not every backend of joblib can hand results over as they come, so we go in rounds.
    with bar, Parallel(n_jobs=jobs) as parallel:
        for first in range(0, len(batches), step):
            due = batches[first : first + step]
            solved = parallel(
                delayed(_solve)(pencil, eps, kind, seed, rows, target) for rows in due
            )
            for rows, batch in zip(due, solved, strict=True):
                zeta[rows] = batch
                bar.update(len(rows))
    return zeta if near is None else zeta[:, 0]


def _solve(
    pencil: QuadraticPencil,
    eps: ArrayLike,
    kind: str,
    seed: int,
    indices: range,
    near: complex | None,
) -> list[np.ndarray]:
    """Return the solutions of the perturbed pencils with these sample numbers."""
    with one_thread():  # the number of BLAS threads changes the last bits
        return [second_order_spectrum(sample(pencil, eps, kind, seed, i), near) for i in indices]
