"""Problems that nobody picked: seeded draws from families whose eigenvalues have closed forms.

Each is -(p u')' + q u = λ w u, or Dirac's equation, in a variable t. It is then written down as a
user might: in x = x0 + L t, in another unit of energy, with a constant added, and with another that
is added and subtracted again. As a program, this file prints the score of a long draw:

    python tests/random_problems.py 2000 --seed 1
    python tests/random_problems.py 500 --spectrum layers
"""

import argparse
import math
import time
import warnings
from collections import Counter
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import random_chains
import random_media
from flint import acb, acb_mat, arb, arb_poly
from scipy import optimize, special

import qpm_lab as lab
from qpm_lab.formulas.settings import our_settings

EPS = np.finfo(float).eps
EXACTLY = {"xtol": 1e-300, "rtol": 4 * EPS}  # for brentq
LEVELS = 24  # that are worked out, of a family that has infinitely many
LINE, HALF_LINE = (-np.inf, np.inf), (0, np.inf)
OUTCOMES = ["right", "warned", "refused", "silently incomplete", "false"]
SLOW = 8  # seconds, beyond which a crystal is named
CRYSTALS = {"layers": random_media.draw, "chains": random_chains.draw}


class Problem(NamedTuple):
    """In t. Each of p, its derivative, q and w is a number or a function."""

    levels: Any
    q: Any = 0
    interval: tuple[float, float] = LINE
    ends: tuple[Any, Any] = (None, None)
    p: Any = 1
    dp: Any = 0
    w: Any = 1
    continuum: float | None = None  # where it begins, if `levels` has every eigenvalue below it
    is_dirac: bool = False  # then it is [[0, -1], [1, 0]] u' + q u = λ u
    breakpoints: tuple[float, ...] = ()
    deltas: tuple[tuple[float, float], ...] = ()  # the place and the strength of each
    sensitivity: float = 0  # the relative change in a level, as a breakpoint moves by 1


def order(rng):
    """Often 0 or tiny, where an exponent is near a double root."""
    return rng.choice([0, 10 ** rng.uniform(-8, 0), rng.uniform(0, 4)], p=[0.1, 0.5, 0.4])


def inverse_square(rng):
    """c, and the order √(c + 1/4) that belongs to it once it is rounded."""
    c = float(order(rng) ** 2 - 0.25)
    return c, math.sqrt(c + 0.25)


def bessel_zeros(nu):
    z = np.arange(0.05, nu + 4 * LEVELS, 0.5)
    changes = np.flatnonzero(np.diff(np.sign(special.jv(nu, z))))[:LEVELS]
    return np.array(
        [optimize.brentq(lambda z: special.jv(nu, z), z[i], z[i + 1], **EXACTLY) for i in changes]
    )


def depth(rng):
    """An l whose last level, -(l - n)², is not at the very edge of the continuum."""
    return float(rng.integers(0, 10) + rng.uniform(0.03, 0.97))


def any_depth(rng):
    """Often whole, as in the textbooks. The next level is then exactly at the edge."""
    return float(rng.integers(1, 10)) if rng.random() < 0.4 else depth(rng)


N = np.arange(LEVELS)


def oscillator(rng):
    return Problem(2 * N + 1, lambda t: t * t)


def poschl_teller(rng):
    l = any_depth(rng)  # noqa: E741
    return Problem(-((l - N[l > N]) ** 2), lambda t: -l * (l + 1) / np.cosh(t) ** 2, continuum=0)


def morse(rng):
    l = any_depth(rng)  # noqa: E741
    return Problem(
        -((l - N[l > N]) ** 2), lambda t: (l + 0.5) ** 2 * ((1 - np.exp(-t)) ** 2 - 1), continuum=0
    )


def square_well(rng):
    z = any_depth(rng) * np.pi / 2
    k = [
        optimize.brentq(lambda k, n=n: k + np.arcsin(k / z) - n, 0, z, **EXACTLY)
        for n in (N[N * np.pi / 2 < z] + 1) * np.pi / 2
    ]
    return Problem(np.square(k) - z * z, lambda t: np.where(abs(t) < 1, -z * z, 0), continuum=0)


def hydrogen(rng):
    c, nu = inverse_square(rng)
    return Problem(
        -1 / (N + nu + 0.5) ** 2, lambda t: c / t**2 - 2 / t, HALF_LINE, ("singular", None)
    )


def hydrogen_in_the_plane(rng):
    m = float(order(rng))
    q, t = (lambda t: m * m / t - 2), (lambda t: t)
    return Problem(-1 / (N + m + 0.5) ** 2, q, HALF_LINE, ("singular", None), t, 1, t)


def radial_oscillator(rng):
    c, nu = inverse_square(rng)
    return Problem(4 * N + 2 * nu + 2, lambda t: c / t**2 + t**2, HALF_LINE, ("singular", None))


def bessel(rng):
    nu = float(order(rng))
    q, t = (lambda t: nu * nu / t), (lambda t: t)
    return Problem(bessel_zeros(nu) ** 2, q, (0, 1), ("singular", "dirichlet"), t, 1, t)


def legendre(rng):
    m = float(order(rng))
    q, p, dp = (lambda t: m * m / (1 - t * t)), (lambda t: 1 - t * t), (lambda t: -2 * t)
    return Problem((N + m) * (N + m + 1), q, (-1, 1), ("singular", "singular"), p, dp)


def power(rng):
    """Of a weight, above -1."""
    return float(rng.choice([order(rng), -order(rng) / 4.5]))


def jacobi(rng):
    a, b = power(rng), power(rng)

    def w(t):
        return (1 - t) ** a * (1 + t) ** b

    p, dp = (lambda t: (1 - t * t) * w(t)), (lambda t: (b - a - (a + b + 2) * t) * w(t))
    return Problem(N * (N + a + b + 1), 0, (-1, 1), ("free", "free"), p, dp, w)


def laguerre(rng):
    a = power(rng)

    def w(t):
        return t**a * np.exp(-t)

    p, dp = (lambda t: t * w(t)), (lambda t: (a + 1 - t) * w(t))
    return Problem(1.0 * N, 0, HALF_LINE, ("free", None), p, dp, w)


def hermite(rng):
    def w(t):
        return np.exp(-t * t)

    return Problem(2.0 * N, p=w, dp=lambda t: -2 * t * w(t), w=w)


def hulthen(rng):
    g = (1 + depth(rng)) ** 2 / 4 + 1
    k = N[0.98 * g > (N + 1) ** 2] + 1
    return Problem(
        -(((g - k * k) / (2 * k)) ** 2),
        lambda t: -g * np.exp(-t) / (1 - np.exp(-t)),
        HALF_LINE,
        ("dirichlet", None),
        continuum=None if (k[-1] + 1) ** 2 < g else 0,
    )


def trigonometric_well(rng):
    """The pole at the right end is a rounding away from np.pi."""
    c, nu = inverse_square(rng)
    q = (lambda t: c / np.sin(t) ** 2) if rng.random() < 0.5 else (lambda t: c / np.tan(t) ** 2 + c)
    return Problem((N + nu + 0.5) ** 2, q, (0, np.pi), ("singular", "singular"))


def string(rng):
    """Its density vanishes to a whole or a fractional order."""
    r = float(rng.choice([rng.integers(1, 15), rng.uniform(0, 6)]))
    end, sign = ("dirichlet", 1) if rng.random() < 0.5 else ("neumann", -1)
    levels = (bessel_zeros(sign / (r + 2)) * (r + 2) / 2) ** 2
    return Problem(levels, 0, (0, 1), (end, "dirichlet"), w=lambda t: t**r)


def airy(rng):
    levels = [-float(z) for z in special.ai_zeros(LEVELS)[0]]
    for _ in range(2):  # SciPy's zeros have only 12 digits
        value, slope, *_ = special.airy(np.negative(levels))
        levels += value / slope
    return Problem(levels, lambda t: t, HALF_LINE, ("dirichlet", None))


def cusp_levels(g, alpha):
    """Of -u'' - g u / t^α on (0, 1), from the series u = Σ c[j, k] λ^k t^(1 + j (2 - α) + 2k)."""
    with our_settings():
        c, step = np.full((61, 181), arb(0)), 2 - arb(alpha)  # the last row and column stay 0
        for j, k in np.ndindex(60, 180):
            power = 1 + j * step + 2 * k
            c[j, k] = -(g * c[j - 1, k] + c[j, k - 1]) / (power * (power - 1)) if j or k else arb(1)
        at_one = arb_poly([*c.sum(axis=0)])
        grid = np.sign(k := np.arange(-20, 4 * LEVELS, 0.5)) * k * k
        changes = np.flatnonzero(np.diff([at_one(arb(z)) > 0 for z in grid]))[:LEVELS]
        return [
            optimize.brentq(lambda z: float(at_one(arb(z))), *grid[i : i + 2], **EXACTLY)
            for i in changes
        ]


def cusp(rng):
    """The potential has a fractional power, as -1/t^(2/3) has."""
    g, alpha = rng.uniform(-5, 5), float(rng.choice([1 / 2, 2 / 3, rng.uniform(0, 1.5)]))
    ends = str(rng.choice(["dirichlet", "singular"])), "dirichlet"
    return Problem(cusp_levels(g, alpha), lambda t: -g * t**-alpha, (0, 1), ends)


def dirac(rng):
    """With a Coulomb term. Half of the time its energies are measured from the rest mass."""
    Z, kappa, rest = rng.uniform(0.1, 0.85), int(rng.choice([-1, 1, -2])), int(rng.integers(2))
    n = N + (kappa > 0) + math.sqrt(kappa**2 - Z * Z)

    def q(t):
        mass, turn = np.diag([1.0, -1.0]), np.array([[0.0, 1.0], [1.0, 0.0]])
        return (mass - Z / t * np.eye(2) + kappa / t * turn) - rest * np.eye(2)

    return Problem(n / np.hypot(n, Z) - rest, q, HALF_LINE, ("singular", None), is_dirac=True)


def transfer(cuts, p, q, w, deltas, energy):
    """Of (u, p u') across constant layers and the deltas between them, in balls."""
    T = acb_mat([[1, 0], [0, 1]])
    for j, (start, stop) in enumerate(pairwise(cuts)):
        h, square = arb(stop) - arb(start), (arb(energy) * w[j] - q[j]) / p[j]
        turn = acb(square).sqrt() * h
        cos, sin = turn.cos(), turn.sinc() * h
        kick = acb_mat([[1, 0], [deltas.get(start, 0), 1]])
        T = acb_mat([[cos, sin / p[j]], [-p[j] * square * sin, cos]]) * kick * T
    return T


def roots(f, grid):
    """Where f changes its sign."""
    with our_settings(200):
        changes = np.flatnonzero(np.diff([f(z) > 0 for z in grid]))
        return [optimize.brentq(f, *grid[i : i + 2], **EXACTLY) for i in changes]


def layered(rng, cuts, p, q, w, deltas):
    """On (0, 1), with walls or with Bloch's phase."""
    theta = rng.uniform(0.6, np.pi - 0.6) * rng.choice([-1, 1])
    ends = [("dirichlet",) * 2, ("neumann", "dirichlet"), (lab.Bloch(theta),) * 2][
        k := rng.integers(3)
    ]

    def mismatch(energy):
        T = transfer(cuts, p, q, w, deltas, energy)
        return float([T[0, 1], T[0, 0], T[0, 0] + T[1, 1] - 2 * arb(theta).cos()][k].real)

    def steps(values):
        def f(t):
            total = values[-1]
            for cut, value in zip(cuts[-2:0:-1], values[-2::-1], strict=True):
                total = np.where(t < cut, value, total)
            return total

        return f if np.ptp(values) else values[0]

    z = np.arange(-12.013, 40, 0.04)
    return Problem(
        roots(mismatch, z * abs(z)),
        steps(q),
        (0, 1),
        ends,
        steps(p),
        w=steps(w),
        breakpoints=tuple(cuts[1:-1]),
        deltas=tuple(deltas.items()),
        sensitivity=4 * max(np.ptp(np.reciprocal(p)), np.ptp(w), np.ptp(q), 8),
    )


def thin_layer(rng):
    """From a tenth of the interval down to 1e-9 of it, at an end or inside."""
    thickness = 10 ** rng.uniform(-9, -1)
    start = rng.choice([0, 1 - thickness, rng.uniform(0.1, 0.8)], p=[0.25, 0.25, 0.5])
    cuts = sorted({0.0, float(start), 1.0 if start > 0.85 else float(start + thickness), 1.0})
    p, q, w = media = np.outer([1.0, 0, 1], np.ones(len(cuts) - 1))
    which = rng.choice(3, p=[0.6, 0.2, 0.2])
    media[which, int(start > 0)] = rng.uniform(-50, 50) if which == 1 else 10 ** rng.uniform(-1, 1)
    return layered(rng, cuts, p.tolist(), q.tolist(), w.tolist(), {})


def comb(rng):
    """Up to three deltas. With one, and Bloch's phase, it is Kronig and Penney's."""
    places = np.sort(rng.uniform(0.05, 0.95, rng.integers(1, 4))).tolist()
    one = [1.0] * (len(places) + 1)
    deltas = {t: rng.uniform(-5, 10) for t in places}
    return layered(rng, [0.0, *places, 1.0], one, [0.0] * len(one), one, deltas)


FAMILIES = [oscillator, poschl_teller, morse, square_well, hydrogen, hydrogen_in_the_plane]
FAMILIES += [radial_oscillator, bessel, legendre, jacobi, laguerre, hermite, hulthen]
FAMILIES += [trigonometric_well, string, airy, cusp, dirac, thin_layer, comb]


class Draw(NamedTuple):
    name: str
    operator: Any
    ask: dict[str, Any]  # the arguments of locate
    levels: np.ndarray  # all that we know
    wanted: np.ndarray
    slack: np.ndarray  # of each level, from the rounding of its closed form and of the constants
    window: tuple[float, float]  # which holds the wanted levels
    units: tuple[float, float, float]  # x0, L, and that of the energy


def hidden(f):
    """The same function, where no formula can be seen."""
    return lambda x: f(np.asarray(x, float))


def draw(seed, number, is_hidden=False):
    rng = np.random.default_rng([seed, number])
    family = FAMILIES[number % len(FAMILIES)]
    problem = family(rng)
    L = float(rng.choice([-1, 1]) * 2.0 ** rng.choice([0, rng.integers(-40, 41)], p=[0.3, 0.7]))
    x0 = L * float(rng.choice([0, rng.integers(-5, 6), rng.integers(-400, 401), rng.normal(0, 30)]))
    unit = float(2.0 ** rng.choice([0, rng.integers(-70, 71)]))
    constant = float(rng.choice([0, 1, rng.uniform(-100, 100)]))
    cancelled = float(rng.choice([0, 1, rng.uniform(-100, 100)], p=[0.6, 0.2, 0.2]))

    def in_x(f, factor):
        if not callable(f):
            return factor * f
        return (hidden if is_hidden else lambda g: g)(lambda x: factor * f((x - x0) / L))

    def value(f, t):
        return f(t) if callable(f) else f

    def q(t):
        w = np.eye(2) if problem.is_dirac else value(problem.w, t)
        if not cancelled:
            return value(problem.q, t) + constant * w
        return (value(problem.q, t) + (constant + cancelled) * w) - cancelled * w

    is_constant = not (callable(problem.q) or (constant and callable(problem.w)))
    P0 = in_x(q(0.5) if is_constant else q, unit)
    P = [P0, in_x(problem.dp, -unit * L), in_x(problem.p, -unit * L * L)]
    if problem.is_dirac:
        P = [P0, unit * L * np.array([[0, -1], [1, 0]])]
    ascending = slice(None, None, 1 if L > 0 else -1)
    interval = [x0 + L * t for t in problem.interval][ascending]
    A = lab.Differential(
        P,
        interval,
        *problem.ends[ascending],
        weight=in_x(problem.w, 1),
        breakpoints=[x0 + L * t for t in problem.breakpoints],
        deltas={x0 + L * t: unit * abs(L) * strength for t, strength in problem.deltas},
    )

    plain = np.array(problem.levels, float)
    levels = unit * (plain + constant)
    known = min(levels.size - 2 * bool(problem.breakpoints), LEVELS - 4)
    first, last = sorted(rng.integers(0, known, 2))
    top = np.inf if problem.continuum is None else unit * (problem.continuum + constant)
    edges = np.concatenate([[levels[0] - unit], levels, [min(top, levels[-1] * (1 - 1e-3))]])
    if problem.continuum is None and last == levels.size - 1:
        edges[-1] = levels[-1] + 1e-3 * unit * abs(plain[-1])
    elif problem.continuum is not None:
        edges[-1] = top
    a, b = (edges[i] + rng.uniform(0.1, 0.9) * (edges[i + 1] - edges[i]) for i in (first, last + 1))
    asks = [{"lowest": int(last) + 1}, {"window": (a, b)}, {"window": (-np.inf, b)}]
    asks += [{"window": (-np.inf, top)}] if np.isfinite(top) else []
    ask = asks[1 if problem.is_dirac else rng.integers(len(asks))]
    a, b = ask.get("window", (-np.inf, b))
    if unit > 1:
        ask["tol"] = 1e-8 * unit
    moved = abs(x0 / L) if np.isfinite(problem.interval).all() else 0  # a rounded end
    slack = 8 * EPS * unit * ((4 + moved / 4) * abs(plain) + abs(plain[0]) + abs(constant) + 1)
    slack += 2 * EPS * unit * abs(cancelled)
    slack += EPS * unit * (1 + moved) * problem.sensitivity * (abs(plain) + 10)
    name = f"{family.__name__} {seed}:{number}"
    return Draw(name, A, ask, levels, (a < levels) & (levels < b), slack, (a, b), (x0, L, unit))


def is_false(found, case):
    """Whether some row cannot be given an eigenvalue of its own."""
    left = list(zip(case.levels, case.slack, strict=True))
    for lower, upper in sorted(zip(found.lower, found.upper, strict=True), key=lambda row: row[1]):
        held = [pair for pair in left if lower - pair[1] <= pair[0] <= upper + pair[1]]
        if held:
            left.remove(held[0])
        elif upper < case.levels[-1]:  # beyond that we know too little to say
            return True
    return False


def attempt(function, *arguments, **options):
    """The result, or None if it was refused; and what was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function(*arguments, **options)
        except ValueError as error:
            return None, str(error)
    return result, " ".join(f"{w.category.__name__}: {w.message}" for w in caught)


def judge_locate(case):
    """One of OUTCOMES, what was said, and the result."""
    found, said = attempt(lab.locate, case.operator, **case.ask)
    if found is None:
        return "refused", said, None
    if is_false(found, case):
        return "false", said, found
    if said:
        return "warned", said, found
    middles = (found.lower + found.upper) / 2
    wanted = case.levels[case.wanted]
    tol = case.ask.get("tol", 1e-8)
    if len(found) != wanted.size or np.any(abs(middles - wanted) > tol + case.slack[case.wanted]):
        return "silently incomplete", said, found
    return ("right" if np.all(found.width < tol) else "silently incomplete"), said, found


def judge_proof(case, found):
    """As `judge_locate`. A proof that counts is "complete", and one that does not is "right"."""
    proved, said = attempt(lab.prove, found)
    if proved is None:
        return "refused", said
    a, b = proved.window
    inside = np.flatnonzero((a < case.levels) & (case.levels < b))
    if is_false(proved, case) or (proved.complete and proved.indices.tolist() != inside.tolist()):
        return "false", said
    return ("complete", said) if proved.complete else ("right", proved.assumption[:220])


def score(seed, numbers, with_proofs, is_hidden):
    tally = Counter()
    for number in numbers:
        case, start = draw(seed, number, is_hidden), time.perf_counter()
        outcome, said, found = judge_locate(case)
        tally["locate", outcome] += 1
        tally["seconds"] += time.perf_counter() - start
        if outcome != "right":
            print(f"locate, {case.name}: {outcome}. {said}", flush=True)
        if with_proofs and found is not None:
            outcome, said = judge_proof(case, found)
            tally["prove", outcome] += 1
            if outcome != "complete":
                print(f"prove, {case.name}: {outcome}. {said}", flush=True)
    return tally


def judge_spectrum(case):
    """One of OUTCOMES, and what was said. A wrong band is false."""
    whole, said = attempt(lab.spectrum, case.operator, case.window, case.tol)
    if whole is None:
        return "refused", said
    bands, found = random_media.merged(whole.bands, 0), whole.eigenvalues
    exact = random_media.merged(case.bands, 2 * whole.edge_error)
    if bands.shape != exact.shape or np.any(abs(bands - exact) > case.tol):
        return "false", f"the bands are {bands.tolist()}, and not {exact.tolist()}. {said}"
    left, flat = list(case.levels), exact[np.ptp(exact, axis=1) < case.tol, 0]
    judged = found[abs(flat - found.lower[:, None]).min(axis=1, initial=np.inf) >= case.blind]
    for lower, upper in zip(judged.lower - case.slack, judged.upper + case.slack, strict=True):
        if not (held := [level for level in left if lower <= level <= upper]):
            return "false", f"no level is left for [{lower}, {upper}]. {said}"
        left.remove(held[0])
    # The result says that it cannot tell a level from an edge which is so near.
    lost = [x for x in left if abs(exact - x).min(initial=np.inf) > 2 * whole.edge_error]
    if said:
        return "warned", said
    if lost or np.any(found.width >= case.tol) or whole.count != len(found):
        return "silently incomplete", f"it lacks {lost}, and the count is {whole.count}"
    return "right", said


def score_spectra(seed, numbers, generator):
    tally, seconds = Counter(), [0]
    for number in numbers:
        case, start = generator(seed, number), time.perf_counter()
        outcome, said = judge_spectrum(case)
        seconds.append(time.perf_counter() - start)
        tally.update({outcome: 1, "levels": case.levels.size, "bands": len(case.bands)})
        if outcome != "right" or seconds[-1] > SLOW:
            print(f"spectrum, {case.name}: {outcome} in {seconds[-1]:.1f} s. {said}", flush=True)
    return tally, seconds


def report_spectra(seed, results):
    tally = sum((tally for tally, _ in results), Counter())
    seconds = np.concatenate([seconds[1:] for _, seconds in results])
    print(f"\n{seconds.size} problems from the seed {seed}")
    print(f"They have {tally['bands']} bands and {tally['levels']} eigenvalues.")
    print("spectrum:", ", ".join(f"{tally[word]} {word}" for word in OUTCOMES))
    print(f"The median took {np.median(seconds):.2f} s, and the slowest {seconds.max():.1f} s.")
    return tally["false"] + tally["silently incomplete"]


def main():
    from joblib import Parallel, delayed

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", type=int)
    parser.add_argument("--seed", type=int, default=time.time_ns() % 10**6)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--prove", action="store_true", help="prove each result too")
    parser.add_argument("--hidden", action="store_true", help="hide the formulas")
    parser.add_argument("--spectrum", choices=CRYSTALS, help="score spectrum, on such crystals")
    given = parser.parse_args()
    shares = np.array_split(np.arange(given.problems), given.jobs)
    if given.spectrum:
        tasks = (delayed(score_spectra)(given.seed, s, CRYSTALS[given.spectrum]) for s in shares)
        raise SystemExit(report_spectra(given.seed, Parallel(given.jobs)(tasks)) > 0)
    tasks = (delayed(score)(given.seed, share, given.prove, given.hidden) for share in shares)
    tally = sum(Parallel(given.jobs)(tasks), Counter())
    print(f"\n{given.problems} problems from the seed {given.seed}")
    print("locate:", ", ".join(f"{tally['locate', word]} {word}" for word in OUTCOMES))
    print(f"It took {tally['seconds'] / given.problems:.2f} s for each.")
    if given.prove:
        words = ["complete", "right", "refused", "false"]
        print("prove:", ", ".join(f"{tally['prove', word]} {word}" for word in words))
    failures = [("locate", "false"), ("locate", "silently incomplete"), ("prove", "false")]
    raise SystemExit(any(tally[key] for key in failures))


if __name__ == "__main__":
    main()
