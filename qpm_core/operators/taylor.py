"""Taylor polynomials of a user's functions, with proved remainders. Only `prove` uses this.

The function runs unchanged, on a `Series` in place of x.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import reduce
from itertools import cycle
from typing import Any

import numpy as np
from flint import acb, acb_poly, acb_series, arb, arb_series, fmpq
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..bounds.consistency import NotSelfAdjoint
from .coefficients import Coefficients, entries

ORDER = 24
_ROUGH = 30  # after so many bisections, a panel may do with bounds on the values alone
_DEEPEST = 230
_PANELS = 30_000  # tried on one element
_FORKS = 8
_CURE = "Write it with arithmetic, powers, NumPy's elementary functions and np.where"


class Series(NDArrayOperatorsMixin):
    """Balls that hold the Taylor coefficients of a function at every point of an interval.

    `s` is None where they may not exist. A comparison that the balls cannot decide takes its answer
    from `forks`, which lists the answers to give and then those that were given.
    """

    def __init__(self, s: Any, forks: tuple[list[bool], list[bool]]) -> None:
        is_finite = s is not None and all(ball.is_finite() for ball in s.coeffs())
        self.s: Any = s if is_finite else None
        self.forks = forks

    def like(self, x: Any) -> Series:
        x = x[()] if isinstance(x, np.ndarray) and not x.ndim else x
        if isinstance(x, Series):
            return x
        if isinstance(x, complex | np.complexfloating):
            return Series(acb_series([acb(complex(x))]), self.forks)
        if not isinstance(x, arb):
            x = x.item() if isinstance(x, np.integer | np.bool_) else x
            x = arb(x if isinstance(x, float) else fmpq(*map(int, x.as_integer_ratio())))
        return Series(arb_series([x]), self.forks)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        options.pop("out", None)  # x += 1 makes a new x
        if method != "__call__" or options or ufunc.__name__ not in _UFUNCS:
            raise TypeError(f"it calls {ufunc.__name__}")
        if any(np.ndim(x) for x in inputs):  # a matrix times a function
            return ufunc(*(np.array(x, object) for x in inputs))
        return _UFUNCS[ufunc.__name__](*map(self.like, inputs))

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function.__name__ not in _FUNCTIONS:
            raise TypeError(f"it calls {function.__name__}")
        value = _FUNCTIONS[function.__name__](*inputs, **options)
        return value if function in (np.ndim, np.shape) else self.like(value)

    def __getattr__(self, name: str) -> Any:
        if name in _UFUNCS:  # NumPy looks for such methods in an array of objects
            return lambda *others: getattr(np, name)(self, *others)
        if name in ("real", "imag"):
            parts = None if self.s is None else [getattr(z, name) for z in self.s.coeffs()]
            return Series(None if parts is None else arb_series(parts, self.s.prec), self.forks)
        raise AttributeError(f"it asks for x.{name}")

    def __float__(self) -> float:
        raise TypeError("it turns x into a float, as a table, SciPy and the math module do")

    def __bool__(self) -> bool:
        return bool(self != 0)

    @property
    def value(self) -> Any:
        return arb("nan") if self.s is None else self.s[0]

    def apply(self, f: Callable[..., Any], *others: Series, real: bool = False) -> Series:
        series = [x.s for x in (self, *others)]
        if any(s is None for s in series):
            return Series(None, self.forks)
        if any(isinstance(s, acb_series) for s in series):
            if real:
                raise TypeError("it takes a root, a logarithm or the like of a complex number")
            series = [acb_series(s.coeffs(), s.prec) for s in series]
        return Series(f(*series), self.forks)

    def decide(self, test: Callable[[Any], bool], opposite: Callable[[Any], bool]) -> np.bool_:
        if self.s is not None and (test(self.value) or opposite(self.value)):
            return np.bool_(test(self.value))
        planned, given = self.forks
        if len(given) >= _FORKS:
            raise OverflowError
        given.append(len(given) < len(planned) and planned[len(given)])
        return np.bool_(given[-1])


def _less(x: Series, y: Series) -> np.bool_:
    return (x - y).decide(lambda d: d < 0, lambda d: d >= 0)


def _equal(x: Series, y: Series) -> np.bool_:
    return (x - y).decide(lambda d: d == 0, lambda d: d != 0)


def _power(x: Series, y: Series) -> Series:
    p = y.value
    is_number = isinstance(y.s, arb_series) and y.s.length() <= 1
    if is_number and p.is_integer() and abs(p) < 2**20:
        n, total = int(p.unique_fmpz()), x.like(1)
        for digit in f"{abs(n):b}":
            total = total * total * x if digit == "1" else total * total
        return total if n >= 0 else 1 / total
    if is_number and p > 0 and isinstance(x.s, arb_series) and x.s.prec == 1 and 0 in x.value:
        top = x.value.upper()  # a root at the edge of its domain
        return Series(arb_series([arb(0).union(top**p if top > 0 else 0)], 1), x.forks)
    return np.exp(y * np.log(x))


def _floor(x: Series) -> Series:
    if x.s is None or not x.value.rad() < 0.4:
        return Series(None, x.forks)
    n = x.like((x.value.mid() + 0.5).floor().mid())
    return n - 1 if x < n else n


def _tanh(x: Series) -> Series:
    sign = 1 if x.value.real.mid() > 0 else -1
    return sign * (2 / (1 + np.exp(-2 * sign * x)) - 1)


def _method(name: str, real: bool = False) -> Callable[[Series], Series]:
    return lambda x: x.apply(lambda s: getattr(s, name)(), real=real)


_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": lambda x, y: x.apply(lambda s, t: s + t, y),
    "subtract": lambda x, y: x.apply(lambda s, t: s - t, y),
    "multiply": lambda x, y: x.apply(lambda s, t: s * t, y),
    "divide": lambda x, y: x * np.reciprocal(y),
    "reciprocal": lambda x: x.apply(lambda s: s.inv() if s[0] != 0 else None),
    "negative": lambda x: 0 - x,
    "positive": lambda x: x,
    "conjugate": lambda x: x.real - 1j * x.imag if isinstance(x.s, acb_series) else x,
    "power": _power,
    "float_power": _power,
    "square": lambda x: x * x,
    "sqrt": lambda x: x**0.5,
    "cbrt": lambda x: np.sign(x) * abs(x) ** x.like(arb(1) / 3),
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
    **{name: _method(name) for name in ("exp", "sin", "cos")},
    **{f"arc{name}": _method(f"a{name}", real=True) for name in ("sin", "cos", "tan")},
    "log": _method("log", real=True),
    "tan": lambda x: np.sin(x) / np.cos(x),
    "exp2": lambda x: 2**x,
    "expm1": lambda x: np.exp(x) - 1,
    "log1p": lambda x: np.log(1 + x),
    "log2": lambda x: np.log(x) / np.log(x.like(2)),
    "log10": lambda x: np.log(x) / np.log(x.like(10)),
    "sinh": lambda x: (np.exp(x) - np.exp(-x)) / 2,
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "tanh": _tanh,
    "arcsinh": lambda x: np.log(x + np.sqrt(x * x + 1)),
    "arccosh": lambda x: np.log(x + np.sqrt(x * x - 1)),
    "arctanh": lambda x: np.log((1 + x) / (1 - x)) / 2,
    "less": _less,
    "greater": lambda x, y: _less(y, x),
    "less_equal": lambda x, y: ~_less(y, x),
    "greater_equal": lambda x, y: ~_less(x, y),
    "equal": _equal,
    "not_equal": lambda x, y: ~_equal(x, y),
    "absolute": lambda x: np.hypot(x.real, x.imag) if isinstance(x.s, acb_series) else max(x, -x),
    "fabs": abs,
    "maximum": max,
    "minimum": min,
    "sign": lambda x: x.like(1 if x > 0 else -1 if x < 0 else 0),
    "heaviside": lambda x, y: x.like(1 if x > 0 else 0 if x < 0 else y),
    "floor": _floor,
    "ceil": lambda x: -_floor(-x),
    "floor_divide": lambda x, y: _floor(x / y),
    "remainder": lambda x, y: x - y * _floor(x / y),
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": lambda condition, x, y: x if condition else y,
    "select": lambda tests, values, default=0: [*values, default][
        [*map(bool, tests), True].index(True)
    ],
    "clip": lambda x, lo, hi: min(x if lo is None else max(x, lo), np.inf if hi is None else hi),
    "polyval": lambda p, x: reduce(lambda total, term: total * x + term, p, 0 * x),
    "real": lambda x: x.real,
    "imag": lambda x: x.imag,
    "zeros_like": lambda x, dtype=None: 0,
    "ones_like": lambda x, dtype=None: 1,
    "full_like": lambda x, value: value,
    "ndim": lambda x: 0,
    "shape": lambda x: (),
}


class Expansions:
    """Of √weight, under the key "root", and of the entries of P_k / √weight, under (k, i, j)."""

    def __init__(self, P: Coefficients) -> None:
        self.P, self.is_rough, self.is_skew = P, False, False

    def panels(
        self, centre: arb, half: arb, is_enough: Callable[[arb, dict[Any, arb]], bool]
    ) -> Iterator[tuple[arb, arb, dict[Any, acb_poly], dict[Any, arb]]]:
        """Parts of an element: middle, radius, polynomials on (-1, 1) and bounds on the rest."""
        todo = [(centre, half, 0)]
        for _ in range(_PANELS):
            middle, radius, depth = todo.pop()
            found = self._smooth(middle, radius, is_enough, check=depth < 4)
            if found is None and depth >= _ROUGH:
                found = self._rough(middle, radius, depth == _DEEPEST)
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
        raise ValueError(f"a coefficient varies too fast near x = {float(centre):.6g} for prove")

    def _smooth(self, middle: arb, radius: arb, is_enough: Any, check: bool) -> Any:
        """The polynomial at the middle. The next coefficient, over the panel, bounds the rest."""
        over = self._symmetric(middle + arb(0, 1) * radius, radius)
        if over is None or any(s.prec <= ORDER for s in over.values()):
            return None
        rests = {key: (abs(s[ORDER].real) + abs(s[ORDER].imag)).upper() for key, s in over.items()}
        at = self._symmetric(middle, radius, check) if is_enough(radius, rests) else None
        return at and ({key: acb_poly(s.coeffs()[:ORDER]) for key, s in at.items()}, rests)

    def _rough(self, middle: arb, radius: arb, is_last: bool) -> Any:
        """No polynomial, and a bound on the values along every path through the branches."""
        plans: list[list[bool]] = [[]]
        rests: dict[Any, arb] = {}
        leading = []
        while plans:
            given: list[bool] = []
            x = Series(
                arb_series([middle + arb(0, 1) * radius], 1), (planned := plans.pop(), given)
            )
            if (f := self._evaluated(x)) is None or (weighted := _weighted(f)) is None:
                return None
            for key, s in weighted.items():
                rests[key] = max(rests.get(key, arb(0)), s[0].abs_upper())
            plans += [[*given[:j], True] for j in range(len(planned), len(given))]
            for i, j in np.ndindex(self.P.components, self.P.components):
                P2, P1, back = (f.get(key, x.like(0)) for key in [(2, i, j), (1, i, j), (1, j, i)])
                leading += [P2.value, (P1 - np.conjugate(back)).value]
        # Where these jump, the domain has a transmission condition that splines do not meet.
        first = leading[: 2 * self.P.components**2]
        if all(abs(y - z) < 2.0**-100 * (1 + abs(z)) for y, z in zip(leading, cycle(first))):
            return {"root": acb_poly([0])}, rests
        if is_last:
            raise NotSelfAdjoint(
                f"a leading coefficient jumps at x = {float(middle):.9g}; smooth it"
            )
        return None

    def _symmetric(self, x0: arb, radius: arb, check: bool = False) -> dict[Any, Any] | None:
        """Of the mean of the expression and its adjoint, in the variable (x - x0) / radius."""
        x = Series(arb_series([x0, radius], ORDER + 3), ([], []))
        if (f := self._evaluated(x)) is None or x.forks[1]:
            return None
        if check:
            self._compare_with_floats(f, float(x0))
        mean = {key: P / 2 for key, P in f.items() if key != "weight"}
        for k, i, j in list(mean):  # the adjoint of P u^(k) is (-1)^k (P* u)^(k)
            P = (-1) ** k * np.conjugate(f[k, i, j]) / 2
            for lower in range(k, -1, -1):
                mean[lower, j, i] = mean.get((lower, j, i), 0) + P * (
                    2 if (k, lower) == (2, 1) else 1
                )
                P = P.apply(lambda s: s.derivative() * (1 / radius))
        if x0.rad() < radius / 2:
            skew = max(
                ((P - f.get(key, 0)).value.abs_lower() for key, P in mean.items()), default=0
            )
            self.is_skew |= skew > 0
            if skew > 1e-9 * sum(abs(P.value) for key, P in f.items() if key != "weight"):
                raise self._not_symmetric(x0)
        return _weighted(mean | {"weight": f["weight"]})

    def _evaluated(self, x: Series) -> dict[Any, Series] | None:
        P, f = self.P, dict[Any, Series]()
        for k, (name, given) in enumerate([("weight", P.weight.f), *P.given.items()], -1):
            try:
                rows = [[x.like(entry) for entry in row] for row in entries(name, given, x)]
            except OverflowError:  # too many forks
                return None
            except Exception as error:
                cause = error.__cause__ or error
                raise ValueError(f"prove cannot evaluate {name}: {cause}. {_CURE}") from error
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

    def _compare_with_floats(self, f: dict[Any, Series], x: float) -> None:
        """A function that looks at the type of x would have us prove something else."""
        floats, balls = (
            self.P.matrices(np.array([x]))[:, 0],
            np.zeros((3, *[self.P.components] * 2), complex),
        )
        for key in f.keys() - {"weight"}:
            balls[key] = complex(f[key].value / f["weight"].value)
        if abs(floats - balls).max() > 1e-6 * abs(floats).max():
            raise ValueError(
                f"at x = {x:.6g} a coefficient differs on balls and on floats. {_CURE}"
            )

    def _not_symmetric(self, x: arb) -> NotSelfAdjoint:
        return NotSelfAdjoint(
            f"as typed, the expression is not symmetric (seen by x = {float(x):z.6g}). Check p' "
            "against p, and write their constants so that they agree exactly, as x**2/3 and 2*x/3"
        )


def _weighted(f: dict[Any, Series]) -> dict[Any, Any] | None:
    if not f["weight"].value > 0:
        return None
    root = f["weight"] ** 0.5
    scale = 1 / root
    found = {"root": root.s} | {key: (P * scale).s for key, P in f.items() if key != "weight"}
    return None if any(s is None for s in found.values()) else found
