"""The pencil of a differential expression on a trial space, with bounds on its errors.

With the samples B of the basis and C of its images, and the weights W, the matrices are C* W C,
B* W C and B* W B. They are summed over the panels, a block at a time. See "Quadrature" in
docs/trial_spaces.md.
"""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from qpm_core._support.matrices import hermitian_part
from qpm_core._support.rounding import TINY, gamma
from qpm_core._support.threads import one_thread
from qpm_core._support.validation import Matrix, SparseMatrix, require_memory
from qpm_core.pencil import QuadraticPencil

from ..bounds.samples import Samples, column_errors, sample_errors
from ..operators.coefficients import Coefficients
from ..operators.conditions import Side
from ..proposals.at_levels import PanelSamples
from ..proposals.definite import Draft
from .elements import Elements
from .panels import Panels
from .quadrature import caveat, spacing_by_distance
from .sampling import (
    Accuracy,
    Block,
    Quadrature,
    resolve_coefficients,
    rounding,
    sample,
    whole_cells,
)
from .space import Space, local_columns
from .symmetry import TINY_PANEL, require_symmetric

_ENTRIES = 2**17  # tuned: of a table that is made at once
# A coefficient has a pole inside the mesh if the error of some image is this much of its norm, and
# the quadrature has halved a panel down to a tiny one.
_HUGE_ERROR = 1e-2  # tuned


def require_room(elements: int, degree: int, components: int) -> None:
    """Raise MemoryError if a pencil on so many elements cannot fit in memory."""
    require_memory(
        48 * elements * (degree + 9) * (degree + 1) * components**2,
        f"A pencil on {elements} elements of degree {degree}",
        "Use fewer elements.",
    )


def quadrature_for(P: Coefficients, space: Space, accuracy: Accuracy | None = None) -> Quadrature:
    """Return a quadrature whose panels are so short that polynomials fit the coefficients."""
    first = whole_cells(P, space)
    degree = space.fitted_degree
    return resolve_coefficients(P, space, first, accuracy, degree, spacing=spacing_by_distance)


def assemble(P: Coefficients, space: Space) -> QuadraticPencil:
    """Return the pencil of the operator on a trial space, with `errors` and samples.

    Raise NotSelfAdjoint if A1 is not Hermitian.
    """
    return pencil_and_panels(P, space, None)[0]


@one_thread()
def pencil_and_panels(
    P: Coefficients, space: Space, accuracy: Accuracy | None
) -> tuple[QuadraticPencil, Panels]:
    """Return the pencil of the operator on a trial space, and the panels of its quadrature.

    Any `accuracy` is safe, since the misfit that remains is in `errors`.
    """
    require_whole_domain(space)
    rule = quadrature_for(P, space, accuracy)
    sums = _Sums(P, space, rule)
    matrix_errors = np.zeros((3, space.size))
    squared_errors = np.zeros((2, space.size))
    typical = space.typical_sizes()
    most_panels = int(np.bincount(space.columns(rule.panels.cell).ravel()).max())
    for block, columns in _blocks(P, space, rule, with_errors=True):
        sums.add_products(block, columns)
        B, C = sums.add_samples(block, columns)
        part = slice(columns.min(), columns.max() + 1)
        w = block.weights.ravel()
        B_error, C_error = (_sparse(T.error, columns) for T in (block.values, block.images))
        # An entry is a sum over the nodes, and then over the panels. Each sample's error is at
        # least its relative `rounding`, so a multiple of their effect covers that of the sums.
        of_sums = gamma(rule.nodes * P.components + most_panels + 4, C)
        multiple = 1 + of_sums / (2 * rounding(space, np.iscomplexobj(C)))
        matrix_errors[:, part] += multiple * sample_errors(B, C, w, C_error, B_error)
        squared_errors[:, part] += [
            column_errors(D, w, typical[part]) ** 2 for D in (B_error, C_error)
        ]
    if not np.isfinite(matrix_errors).all():
        raise ValueError("the matrices overflow. Rescale the operator, or use a shorter mesh")

    matrices = sums.matrices()
    samples = sums.samples(*np.sqrt(squared_errors))
    require_symmetric(P, space, rule.panels, matrices, samples)
    _warn_if_singular(P, space, rule, samples, matrices[0])
    A0, A1, A2 = map(hermitian_part, matrices)
    pencil = QuadraticPencil(
        A0,
        A1,
        A2,
        matrix_errors.max(axis=1) + TINY * samples.weights.size,
        caveat="\n".join([*notes_on(space), caveat(0, rule.panels.length.sum())]),
        samples=samples,
        basis=space,
        estimated=True,
    )
    return pencil, rule.panels


def require_whole_domain(space: Space) -> None:
    """Raise TypeError if the space is on a cut domain, which belongs to no operator."""
    if isinstance(space, Elements) and space.is_for_drafts:
        raise TypeError("a space on a CutDomain gives only drafts, and cannot be certified")


def notes_on(space: Space) -> list[str]:
    """Return the sentences that say what the space assumed of the ends."""
    return [*space.notes, *(pole.note for pole in space.poles if pole)]


def panel_samples(space: Elements, rule: Quadrature, block: Block) -> PanelSamples:
    """Return a block that has all of the rule's panels, in the form that `modes_at` takes."""
    cell = rule.panels.cell
    root = np.sqrt(block.weights)[..., None]
    columns = space.columns(cell).reshape(cell.size, -1)
    shared = columns.shape[1] - (space.degree + 1 - 2 * space.order) * space.components
    return PanelSamples(root * block.values.value, root * block.images.value, cell, columns, shared)


def draft(
    P: Coefficients, space: Space, rule: Quadrature | None = None, with_samples: bool = True
) -> Draft:
    """Return the three matrices cheaply, with no test and no bounds on their errors."""
    rule = rule or whole_cells(P, space)
    sums = _Sums(P, space, rule)
    for block, columns in _blocks(P, space, rule, with_errors=False):
        sums.add_products(block, columns, hermitian=True)
        if with_samples:
            sums.add_samples(block, columns)
    A0, A1, A2 = sums.matrices()
    relative = rounding(space, np.iscomplexobj(A0))
    guesses = (relative * np.sqrt(abs(A.diagonal())) for A in (A2, A0))
    return Draft((A0, A1, A2), sums.samples(*guesses) if with_samples else None)


def _blocks(
    P: Coefficients, space: Space, rule: Quadrature, with_errors: bool
) -> Iterator[tuple[Block, np.ndarray]]:
    """Yield the samples on a few panels at a time, with each local column's basis function."""
    step = 1 + _ENTRIES // (rule.nodes * (space.degree + 1) * P.components**2)
    for start in range(0, rule.panels.cell.size, step):
        rows = slice(start, start + step)
        part = rule._replace(panels=rule.panels[rows], misfit=rule.misfit[:, rows])
        columns = space.columns(part.panels.cell).reshape(part.panels.cell.size, -1)
        yield sample(P, space, part, with_errors), columns


class _Sums:
    """The samples and the three matrices, as their blocks come in."""

    def __init__(self, P: Coefficients, space: Space, rule: Quadrature) -> None:
        self.size = space.size
        shape = rule.panels.cell.size * rule.nodes * P.components, local_columns(space)
        self.values = _Rows(*shape, space.size)
        self.images = _Rows(*shape, space.size)
        self.weights: list[np.ndarray] = []
        self.parts: list[list[np.ndarray]] = []  # for each block, from `_sum_by_key`

    def add_products(self, block: Block, columns: np.ndarray, hermitian: bool = False) -> None:
        """Add a block's inner products to the sums; if `hermitian`, their Hermitian parts."""
        B = block.values.value
        C = block.images.value
        w = block.weights[:, :, None]
        wB = (w * B).conj().swapaxes(1, 2)
        wC = (w * C).conj().swapaxes(1, 2)
        products = np.array([wC @ C, wB @ C, wB @ B])
        if hermitian:
            products = (products + products.conj().swapaxes(2, 3)) / 2
        pairs = columns[:, :, None] * np.int64(self.size) + columns[:, None, :]
        self.parts.append(_sum_by_key(pairs.ravel(), *products.reshape(3, -1)))

    def add_samples(self, block: Block, columns: np.ndarray) -> tuple[Matrix, Matrix]:
        """Store a block's values and images, and return them as sparse matrices."""
        values = _sparse(block.values.value, columns)
        images = _sparse(block.images.value, columns)
        self.values.append(values, int(columns.min()))
        self.images.append(images, int(columns.min()))
        self.weights.append(block.weights.ravel())
        return values, images

    def matrices(self) -> list[Matrix]:
        """Return A0, A1 and A2, with one pattern of entries. It can be called only once."""
        parts = self.parts
        self.parts = []
        if len(parts) == 1:
            pairs, *sums = parts[0]
        else:
            pairs, *sums = _sum_by_key(*map(np.concatenate, zip(*parts, strict=True)))
        is_needed = (sums[0] != 0) | (sums[1] != 0) | (sums[2] != 0)
        row, column = np.divmod(pairs[is_needed], self.size)
        pointers = np.searchsorted(row, np.arange(self.size + 1))
        index = np.int32 if row.size < 2**31 else np.int64
        pattern = column.astype(index), pointers.astype(index)
        return [sparse.csr_array((data[is_needed], *pattern), (self.size,) * 2) for data in sums]

    def samples(self, value_error: np.ndarray, image_error: np.ndarray) -> Samples:
        """Return the stored samples, with these error bounds for their columns."""
        B = self.values.matrix()
        C = self.images.matrix()
        weights = np.concatenate(self.weights)
        return Samples(B, C, weights, value_error, image_error, "estimated quadrature")


def _sum_by_key(keys: np.ndarray, *terms: np.ndarray) -> list[np.ndarray]:
    """Return the different keys, ascending, and for each array the sums of its terms by key."""
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    return [keys[starts], *(np.add.reduceat(t[order], starts) for t in terms)]


class _Rows:
    """A sparse matrix that is filled from the top. Stacking its parts would double the memory."""

    def __init__(self, rows: int, row_length: int, columns: int) -> None:
        self.shape = (rows, columns)
        self.filled = 0
        self.data = np.empty(rows * row_length)
        index = np.int32 if self.data.size < 2**31 else np.int64
        self.indices = np.empty(self.data.size, index)
        self.pointers = np.zeros(rows + 1, index)

    def append(self, X: SparseMatrix, first_column: int) -> None:
        """Write X below the rows so far, with its first column at `first_column`."""
        if np.iscomplexobj(X) and not np.iscomplexobj(self.data):
            written = self.data[: self.pointers[self.filled]]
            self.data = np.empty(self.data.size, complex)
            self.data[: written.size] = written
        start = self.pointers[self.filled]
        top = self.filled + 1
        self.data[start : start + X.nnz] = X.data
        self.indices[start : start + X.nnz] = X.indices + first_column
        self.pointers[top : top + X.shape[0]] = X.indptr[1:] + start
        self.filled += X.shape[0]

    def matrix(self) -> Matrix:
        """Return the whole matrix, once every row has been written."""
        end = self.pointers[-1]
        return sparse.csr_array((self.data[:end], self.indices[:end], self.pointers), self.shape)


def _sparse(table: np.ndarray, columns: np.ndarray) -> SparseMatrix:
    """Return a block's table as a sparse matrix that begins at the block's least column."""
    local = (columns - columns.min()).astype(np.int32)
    indices = np.broadcast_to(local[:, None], table.shape).flatten()
    pointers = np.arange(0, table.size + 1, table.shape[2], dtype=np.int32)
    X = sparse.csr_array((table.flatten(), indices, pointers), (pointers.size - 1, local.max() + 1))
    X.eliminate_zeros()  # a column that is named twice in a row is 0 the other time
    return X


def _warn_if_singular(
    P: Coefficients, space: Space, rule: Quadrature, samples: Samples, A0: Matrix
) -> None:
    """Warn if a coefficient seems to have a pole inside the mesh, which spoils the bounds."""
    panels = rule.panels
    misfit = rule.misfit
    n, worst = np.unravel_index(np.argmax(misfit**2 * panels.length), misfit.shape)
    is_huge = samples.image_error > _HUGE_ERROR * np.sqrt(abs(A0.diagonal()))
    # At an end, `locate` gives a better cause.
    is_read = isinstance(space, Elements) and any(panels.touches(side)[worst] for side in Side)
    if is_huge.any() and panels.width[worst] < TINY_PANEL and not is_read:
        warnings.warn(
            f"{P.names[n]} is singular near x = {panels.points(np.zeros(1))[worst, 0]:z.6f}, and "
            "A u may not be square integrable there, so the enclosures will be very wide. Make "
            'that point an end, of the kind "dirichlet" for 1/x and "singular" (in schrodinger, '
            '"infinite") for 1/x²',
            stacklevel=6,
        )
