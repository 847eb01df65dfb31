"""Taylor polynomials of an operator's coefficients on panels, with proved remainders."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import cycle
from typing import Any

import numpy as np
from flint import acb_poly, arb, arb_series

from ..bounds.consistency import NotSelfAdjoint
from ..operators.coefficients import Coefficients
from ..operators.functions import entries
from ..operators.stand_ins import objections
from .series import Path, Series

ORDER = 24
_ROUGH = 30  # after so many bisections, a panel may do with bounds on the values alone
_DEEPEST = 230
_PANELS = 8000  # tried on one element
_CURE = "Write it with arithmetic, powers, NumPy's elementary functions and np.where"


class Expansions:
    """Of √weight, under the key "root", and of the entries of P_k / √weight, under (k, i, j)."""

    def __init__(self, P: Coefficients) -> None:
        self.P, self.is_rough, self.is_skew = P, False, False
        self.seen: list[tuple[float, dict[Any, tuple[complex, float]]]] = []

    def panels(
        self, centre: arb, half: arb, is_enough: Callable[[arb, dict[Any, arb]], bool]
    ) -> Iterator[tuple[arb, arb, dict[Any, acb_poly], dict[Any, arb]]]:
        """Parts of an element: middle, radius, polynomials on (-1, 1) and bounds on the rest."""
        todo, sizes = [(centre, half, 0)], None
        for _ in range(_PANELS):
            middle, radius, depth = todo.pop()
            found = self._smooth(middle, radius, is_enough)
            if found is None and depth >= _ROUGH:
                sizes = sizes or self._sizes(centre, half)
                found = self._rough(middle, radius, sizes, depth == _DEEPEST)
                if found and depth < _DEEPEST and not is_enough(radius, found[1]):
                    found = None
                self.is_rough |= found is not None
            if self.is_rough and self.is_skew:
                raise self._not_symmetric(middle)
            if found:
                yield middle, radius, found[0], found[1]
            elif depth < _DEEPEST:
                todo += [(middle + side * radius / 2, radius / 2, depth + 1) for side in (1, -1)]
            else:
                where = round(float(middle), 40)
                raise ValueError(
                    f"prove cannot bound the coefficients near x = {where:z.6g}: one has a pole "
                    "there, or is 0/0 or undefined. It needs them bounded on every element"
                )
            if not todo:
                return
        raise ValueError(
            f"prove cannot resolve the coefficients near x = {float(middle):z.6g}: one varies too "
            "fast, is undefined, or has a double zero under a root or abs"
        )

    def _smooth(self, middle: arb, radius: arb, is_enough: Any) -> Any:
        """The polynomial at the middle. The next coefficient, over the panel, bounds the rest."""
        over = self._symmetric(middle + arb(0, 1) * radius, radius)
        if over is None or any(s.prec <= ORDER for s in over.values()):
            return None
        rests = {key: (abs(s[ORDER].real) + abs(s[ORDER].imag)).upper() for key, s in over.items()}
        at = self._symmetric(middle, radius) if is_enough(radius, rests) else None
        return at and ({key: acb_poly(s.coeffs()[:ORDER]) for key, s in at.items()}, rests)

    def _sizes(self, centre: arb, half: arb) -> list[float]:
        """Roughly, of each P_k on an element."""
        x = float(centre) + float(half) * np.array([-0.618, 0.271])
        return (abs(self.P.matrices(x)).max(axis=(1, 2, 3)) * self.P.weight(x).max()).tolist()

    def _rough(self, middle: arb, radius: arb, sizes: list[float], is_last: bool) -> Any:
        """No polynomial, and a bound on the values along every path through the branches."""
        plans: list[list[bool]] = [[]]
        rests: dict[Any, arb] = {}
        leading = []
        while plans:
            path = Path(plans.pop())
            x = Series(arb_series([middle + arb(0, 1) * radius], 1), path)
            if (f := self._evaluated(x)) is None or (weighted := _weighted(f)) is None:
                return None
            for key, s in weighted.items():
                rests[key] = max(rests.get(key, arb(0)), s[0].abs_upper())
            plans += [[*path.given[:j], True] for j in range(len(path.planned), len(path.given))]
            for i, j in np.ndindex(self.P.components, self.P.components):
                P2, P1, back = (f.get(key, x.like(0)) for key in [(2, i, j), (1, i, j), (1, j, i)])
                leading += [P2.value, (P1 - np.conjugate(back)).value]
        # Where these jump, the domain has a transmission condition that splines do not meet.
        pairs = zip(leading, cycle(leading[: 2 * self.P.components**2]), cycle(sizes[:0:-1]))
        if all((y - z).abs_upper() <= 2.0**-100 * (size + abs(z).upper()) for y, z, size in pairs):
            return {"root": acb_poly([0])}, rests
        if is_last:
            raise NotSelfAdjoint(
                f"a leading coefficient jumps at x = {float(middle):.9g}; smooth it"
            )
        return None

    def _symmetric(self, x0: arb, radius: arb) -> dict[Any, Any] | None:
        """Of the mean of the expression and its adjoint, in the variable (x - x0) / radius."""
        x = Series(arb_series([x0, radius], ORDER + 3), Path())
        if (f := self._evaluated(x)) is None or x.path.given:
            return None
        given = {key: P for key, P in f.items() if key != "weight"}
        mean = given if all(map(_is_own_adjoint, given, given.values())) else _mean(given, radius)
        if x0.rad() < radius / 2:  # a midpoint
            if radius > 1e-12 * abs(x0):
                self.seen.append(
                    (float(x0), {key: _blurred(P, x0, radius) for key, P in f.items()})
                )
            changes = (P.value - (f[key].value if key in f else 0) for key, P in mean.items())
            skew = max((change.abs_lower() for change in changes), default=0)
            self.is_skew |= skew > 0
            if skew > 1e-9 * sum(abs(P.value) for P in given.values()):
                raise self._not_symmetric(x0)
        return _weighted(mean | {"weight": f["weight"]})

    def _evaluated(self, x: Series) -> dict[Any, Series] | None:
        P, f = self.P, dict[Any, Series]()
        for k, (name, given) in enumerate([("weight", P.weight.f), *P.given.items()], -1):
            try:
                with objections() as reasons:
                    rows = [[x.like(entry) for entry in row] for row in entries(name, given, x)]
            except OverflowError:  # too many forks
                return None
            except Exception as error:
                cause = error.__cause__ or error
                raise ValueError(f"prove cannot evaluate {name}: {cause}. {_CURE}") from error
            if reasons:  # the function caught the error, and went on as it would not on a float
                raise ValueError(f"prove cannot evaluate {name}: {reasons[0]}. {_CURE}")
            if k < 0:
                f["weight"] = rows[0][0]
                continue
            for i, j in np.ndindex(P.components, P.components):
                entry = rows[i][j] if len(rows) > 1 else rows[0][0] if i == j else x.like(0)
                if entry.s is None or entry.s.length():
                    f[k, i, j] = entry
                    if k > P.order:
                        raise ValueError(f"{name} is 0 on floats and not on balls. {_CURE}")
        return None if any(entry.s is None for entry in f.values()) else f

    def compare_with_floats(self) -> None:
        """A function that treats a series unlike a float would have us prove something else."""
        x = np.array([x for x, _ in self.seen])
        weight = self.P.weight(x)
        floats = self.P.matrices(x) * weight[:, None, None]
        for key in ["weight", *np.ndindex(3, self.P.components, self.P.components)]:
            value, blur = np.array([f.get(key, (0, 0)) for _, f in self.seen]).T
            true = weight if key == "weight" else floats[key[0], :, key[1], key[2]]
            wrong = abs(true - value) > 1e-12 * abs(true).max() + blur.real
            if wrong.any():
                raise ValueError(
                    f"at x = {x[wrong][0]:.6g} a coefficient differs on balls and on floats: it "
                    f"looks at the type of x, or loses many digits. {_CURE}"
                )

    def _not_symmetric(self, x: arb) -> NotSelfAdjoint:
        return NotSelfAdjoint(
            f"as typed, the expression is not symmetric (seen by x = {float(x):z.6g}). Check p' "
            "against p, and write their constants so that they agree exactly, as x**2/3 and 2*x/3"
        )


def _is_own_adjoint(key: tuple[int, int, int], P: Series) -> bool:
    """A real function times u is, and a real constant times u''."""
    k, i, j = key
    is_constant = P.s.length() <= 1 and P.s.prec > ORDER + 2
    return i == j and isinstance(P.s, arb_series) and (k == 0 or (k == 2 and is_constant))


def _mean(given: dict[Any, Series], radius: arb) -> dict[Any, Series]:
    """The adjoint of P u^(k) is (-1)^k (P* u)^(k)."""
    mean = {key: P * 0.5 for key, P in given.items()}
    for (k, i, j), entry in given.items():
        P = np.conjugate(entry) * ((-1) ** k / 2)
        for lower in range(k, -1, -1):
            if lower < k:
                P = P.apply(lambda s: s.derivative() * (1 / radius))
            term = P + P if (k, lower) == (2, 1) else P
            mean[lower, j, i] = mean[lower, j, i] + term if (lower, j, i) in mean else term
    return mean


def _blurred(f: Series, x0: arb, radius: arb) -> tuple[complex, float]:
    """The value, and how far the rounding of x may move it."""
    return complex(f.value), 1e-14 * float(abs(f.s[1] * x0 / radius))


def _weighted(f: dict[Any, Series]) -> dict[Any, Any] | None:
    if not f["weight"].value > 0:
        return None
    root, P = f["weight"], {key: entry for key, entry in f.items() if key != "weight"}
    if root.s.coeffs() != [1]:  # most operators have no weight, and its root is costly
        root = root**0.5
        scale = 1 / root
        P = {key: entry * scale for key, entry in P.items()}
    found = {"root": root.s} | {key: entry.s for key, entry in P.items()}
    return None if any(s is None for s in found.values()) else found
