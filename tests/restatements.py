"""Random problems, each stated twice in ways that must not change its answer.

A generator that needs an exact answer can only draw the media that have one. This needs none, so
it has smooth media too. As a program, this file prints the score of a long draw:

    python tests/restatements.py 1000 --seed 1 --jobs 2

If QPM_EARLIER names a checkout of an earlier release, asking that is one more restatement.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import random_chains
import random_media
import random_problems
from random_problems import OUTCOMES, attempt
from scipy import special

import qpm_lab as lab
from qpm_lab.operators.conditions import Coupled
from qpm_lab.operators.domain import Domain

EPS, INF = np.finfo(float).eps, np.inf
TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


class Case(NamedTuple):
    """A problem. Its defect is near x = centre; its lengths and energies are about those given."""

    name: str
    operator: Any
    window: tuple[float, float]
    centre: float
    length: float
    unit: float

    @property
    def tol(self):
        return 1e-8 * self.unit

    @property
    def is_lattice(self):
        return isinstance(self.operator, lab.Lattice)

    @property
    def is_bounded_below(self):
        return self.is_lattice or self.operator.coefficients.order == 2


class Answer(NamedTuple):
    """The bands and the enclosures have a row of two ends each. `locate` gives no bands."""

    bands: Any
    enclosures: np.ndarray
    count: int | None
    edge_error: float
    said: str


class Refused(Exception):
    """The library raised ValueError."""


class Inapplicable(Exception):
    """This restatement does not apply to this problem."""


class Unclear(Exception):
    """The first statement drew a warning, so it cannot judge a second."""


def require(condition):
    if not condition:
        raise Inapplicable


# The problems.


def smooth_medium(rng, size):
    """A function with the period 1: some harmonics, or Lamé's potential with its few gaps."""
    if rng.random() < 0.2:
        m = rng.uniform(0.1, 0.95)
        return lambda t: size * special.ellipj(2 * special.ellipk(m) * t, m)[0] ** 2
    amplitudes = size * rng.normal(size=rng.integers(1, 4)) / 2
    phases = rng.uniform(0, 2 * np.pi, amplitudes.size)
    terms = list(enumerate(zip(amplitudes, phases, strict=True), 1))
    return lambda t: sum(a / k * np.cos(2 * np.pi * k * t + phase) for k, (a, phase) in terms)


def smooth(seed, number):
    """A smooth crystal with a defect, a surface or an interface; or a system in a constant one."""
    rng = np.random.default_rng([seed, number, 1])
    kind = rng.choice(["potential", "stiffness", "weight", "Dirac", "system"], p=[0.4] + [0.15] * 4)
    shape = rng.choice(["defect", "surface", "interface"], p=[0.5, 0.25, 0.25])
    size = 10 ** (rng.uniform(0, 0.7) if kind == "Dirac" else rng.uniform(0, 2.3))
    right = smooth_medium(rng, size)
    left = smooth_medium(rng, size) if shape == "interface" else right
    depth = rng.choice([-1, 1]) * size * 10 ** rng.uniform(-2, 0.5)
    middle, width, contrast = rng.uniform(0, 1), 10 ** rng.uniform(-1.5, 0.2), rng.uniform(0.1, 0.7)
    L = float(rng.choice([1, 2 * np.pi, 10 ** rng.uniform(-9, 9)]))
    x0 = L * float(rng.choice([0, rng.uniform(-5, 5)]))
    unit = float(rng.choice([1, 10 ** rng.uniform(-20, 20)]))

    def bump(x):
        return np.exp(-((((x - x0) / L - middle) / width) ** 2))

    def q(x):
        t, share = (x - x0) / L, (1 + np.tanh(4 * (x - x0) / L)) / 2
        medium = right(t) if left is right else share * right(t) + (1 - share) * left(t)
        return unit * (medium + depth * bump(x))

    def ripple(x):
        return 1 + contrast * np.cos(2 * np.pi * (x - x0) / L)

    interval = (x0 if shape == "surface" else -INF, INF)
    wall = rng.choice(["dirichlet", "neumann"]).item() if shape == "surface" else None
    window = rng.uniform(-60, 0), rng.uniform(5, 150)
    if kind == "Dirac":
        P = [lambda x: [[q(x), 0], [0, -q(x)]], unit * L * TURN]
        A = lab.Differential(P, interval, wall and ["dirichlet", "free"], period=L)
        window = rng.uniform(-9, -1), rng.uniform(1, 9)
    elif kind == "system":  # two coupled channels, with different thresholds

        def P0(x):
            well, coupling = -unit * abs(depth) * bump(x), unit * contrast * depth * bump(x)
            return [[well, coupling], [coupling, unit * size + well]]

        A = lab.Differential([P0, 0, -unit * L * L], interval, wall)
    else:
        p = (lambda x: unit * L * L * ripple(x)) if kind == "stiffness" else unit * L * L
        A = lab.sturm_liouville(p, q, ripple if kind == "weight" else 1, interval, wall, period=L)
    name = f"smooth {kind} {shape} {seed}:{number}"
    return Case(name, A, (unit * window[0], unit * window[1]), x0, L, unit)


def closed_form(seed, number):
    case = random_problems.draw(seed, number)
    x0, L, unit = case.units
    return Case(case.name, case.operator, case.window, x0, abs(L), unit)


def from_crystal(generator):
    def draw(seed, number):
        case = generator(seed, number)
        A, name = case.operator, f"{generator.__module__} {case.name}"
        return Case(name, A, case.window, case.centre, A.period, case.tol / 1e-8)

    return draw


FAMILIES = [smooth, closed_form, from_crystal(random_media.draw), from_crystal(random_chains.draw)]


def problem(seed, number):
    return FAMILIES[number % len(FAMILIES)](seed, number // len(FAMILIES))


# Their answers.


def ask(case, search=lab.spectrum, **changes):
    case = case._replace(**changes)
    result, said = attempt(search, case.operator, case.window, case.tol)
    if result is None:
        raise Refused(said)
    found = getattr(result, "eigenvalues", result)
    enclosures = np.column_stack([found.lower, found.upper])
    bands, edge_error = getattr(result, "bands", None), getattr(result, "edge_error", 0)
    return Answer(bands, enclosures, found.count, edge_error, said)


def first_answer(case, **changes):
    answer = ask(case, **changes)
    if answer.said:
        raise Unclear(answer.said)
    return answer


def within(answer, window):
    """The part of an answer that lies in a window."""
    middles = answer.enclosures.mean(axis=1)
    enclosures = answer.enclosures[(window[0] < middles) & (middles < window[1])]
    bands = answer.bands[(answer.bands[:, 1] > window[0]) & (answer.bands[:, 0] < window[1])]
    return answer._replace(bands=bands.clip(*window), enclosures=enclosures, count=len(enclosures))


def gaps_of(answer, window):
    ends = np.reshape([window[0], *answer.bands.ravel(), window[1]], (-1, 2))
    return ends[ends[:, 0] < ends[:, 1]]


def rebuilt(A, **changes):
    """A `Differential` with some of its arguments changed."""

    def condition(end, conditions):
        if isinstance(pair := conditions[0], Coupled):
            return pair.alpha, pair.beta
        return None if np.isinf(end) else conditions if conditions[1:] else conditions[0]

    left, right = map(condition, A.interval, A.ends)
    arguments = {
        "coefficients": list(A.coefficients.given.values()),
        "interval": A.interval,
        "left": left,
        "right": right,
        "weight": A.coefficients.weight.f,
        "breakpoints": A.breakpoints,
        "deltas": {x: M if M.size > 1 else M.item() for x, M in A.deltas.items()},
        "period": A.period,
    }
    return lab.Differential(**arguments | changes)


def value(f, x):
    return f(x) if callable(f) else f


def plus_constant(A, constant):
    if isinstance(A, lab.Lattice):

        def hopping(site):
            column = A.hopping(site)
            return column | {site: column.get(site, 0) + constant}

        return lab.Lattice(hopping, A.origin, A.period)

    (P0, *others), size = A.coefficients.given.values(), A.coefficients.components

    def shifted(x):
        own, more = value(P0, x), constant * value(A.coefficients.weight.f, x)
        if isinstance(own, list):
            return [[own[i][j] + more * (i == j) for j in range(size)] for i in range(size)]
        return own + (more * np.eye(size) if A.coefficients.order == 1 else more)

    return rebuilt(A, coefficients=[shifted, *others])


# The restatements. Each returns two answers that must agree, and any slack for rounding.


def widen_the_window(case, rng):
    require(case.is_bounded_below)
    whole = first_answer(case, window=(-INF, INF if case.is_lattice else case.window[1]))
    ends = [*whole.bands.ravel(), *whole.enclosures.ravel()] or [case.window[1]]
    room = case.unit * 10 ** rng.uniform(0, rng.choice([4, 15]), 2)
    top = max(ends) + room[1] if case.is_lattice else case.window[1]
    return whole, ask(case, window=(min(ends) - room[0], top)), 0


def split_the_window(case, rng):
    whole = first_answer(case)
    ends = np.unique([*case.window, *whole.bands.ravel(), *whole.enclosures.mean(axis=1)])
    ends = ends[np.isfinite(ends)]
    wide = np.flatnonzero(np.diff(ends) > 1e3 * case.tol)
    require(wide.size)
    cut = rng.uniform(*ends[rng.choice(wide) :][:2])
    below, above = ask(case, window=(case.window[0], cut)), ask(case, window=(cut, case.window[1]))
    both = Answer(
        np.vstack([below.bands, above.bands]),
        np.vstack([below.enclosures, above.enclosures]),
        None if None in (below.count, above.count) else below.count + above.count,
        max(below.edge_error, above.edge_error),
        below.said + above.said,
    )
    return whole, both, 0


def add_a_constant(case, rng):
    """If the spectrum is bounded below, the window then starts at 0."""
    window = (-INF, case.window[1]) if case.is_bounded_below else case.window
    whole = first_answer(case, window=window)
    bandwidth = min([case.unit, *np.ptp(whole.bands[:1], axis=1).clip(case.unit / 100)])
    lowest = min([case.window[1], *whole.bands.ravel(), *whole.enclosures.ravel()])
    constant = bandwidth * 10 ** rng.uniform(0, 4) - lowest
    moved = max(window[0] + constant, 0 if case.is_bounded_below else -INF), window[1] + constant
    other = ask(case, operator=plus_constant(case.operator, constant), window=moved)
    other = other._replace(bands=other.bands - constant, enclosures=other.enclosures - constant)
    return whole, other, 8 * EPS * (abs(constant) + abs(lowest))


def add_idle_breakpoints(case, rng):
    require(not case.is_lattice)
    A, count = case.operator, rng.integers(1, 40)
    steps = np.arange(-count, count) / rng.choice([1, 2, 3, 4, 10])
    if rng.random() < 0.5:
        steps = rng.uniform(-1, 1, count) * rng.choice([1, 3, 10])
    points = case.centre + case.length * steps
    points = points[(A.interval[0] < points) & (points < A.interval[1])]
    require(points.size)
    other = rebuilt(A, breakpoints=[*A.breakpoints, *points])
    return first_answer(case), ask(case, operator=other), 0


def multiply_the_period(case, rng):
    A = case.operator
    require(A.period)
    period = A.period * int(rng.integers(2, 7))
    other = (
        lab.Lattice(A.hopping, A.origin, period) if case.is_lattice else rebuilt(A, period=period)
    )
    return first_answer(case), ask(case, operator=other), 0


def add_a_high_component(case, rng):
    """A second copy, raised far above the window. Only one equation may have a singular end."""
    A = case.operator
    require(not case.is_lattice and A.coefficients.is_scalar)
    require(
        all(e.is_regular or np.isinf(x) for e, x in zip(Domain(A).ends, A.interval, strict=True))
    )
    whole = first_answer(case, window=(-INF, case.window[1]))
    lowest = min([case.window[1], *whole.bands.ravel(), *whole.enclosures.ravel()])
    height = 2 * (case.window[1] - lowest) + case.unit * 10 ** rng.uniform(1, 5)
    (P0, *others), weight = A.coefficients.given.values(), A.coefficients.weight.f

    def both(x):
        own = value(P0, x) + 0 * x
        return [[own, 0], [0, own + height * value(weight, x)]]

    other = ask(case, operator=rebuilt(A, coefficients=[both, *others]))
    return within(whole, case.window), other, 0


def rename_the_sites(case, rng):
    """The chain is mirrored and shifted, and each column is listed backwards."""
    require(case.is_lattice)
    A, shift = case.operator, int(rng.integers(-1000, 1000))

    def renamed(site):  # it is its own inverse
        if isinstance(site, tuple):
            return shift - site[0], "fedcba"["abcdef".index(site[1])]
        return shift - site

    def hopping(site):
        return {renamed(other): hop for other, hop in reversed(A.hopping(renamed(site)).items())}

    other = lab.Lattice(hopping, renamed(A.origin), A.period)
    return first_answer(case), ask(case, operator=other), 0


def start_from_another_origin(case, rng):
    require(case.is_lattice)
    A, site = case.operator, case.operator.origin
    for _ in range(int(10 ** rng.uniform(0, 4))):
        targets = [other for other, hop in A.hopping(site).items() if hop]
        site = targets[rng.integers(len(targets))]
    both = list(dict.fromkeys([site, A.origin]))
    other = lab.Lattice(A.hopping, site if rng.random() < 0.5 else both, A.period)
    return first_answer(case), ask(case, operator=other), 0


def locate_in_one_gap(case, rng):
    whole = first_answer(case)
    gaps = gaps_of(whole, case.window)
    require(gaps.size)
    gap = tuple(gaps[rng.integers(len(gaps))])
    return within(whole, gap), ask(case, lab.locate, window=gap), 0


def leave_out_the_period(case, rng):
    """For a level that decays quickly. With no period, only a defect near the origin is found."""
    A = case.operator
    require(A.period and (case.is_lattice or abs(case.centre) < 10 * case.length))
    whole = first_answer(case)
    require(len(whole.enclosures))
    level = rng.choice(whole.enclosures.mean(axis=1))
    room = abs(np.array([*whole.bands.ravel(), *case.window]) - level).min()
    require(room > (0.05 if case.is_lattice or A.coefficients.order == 1 else 1) * case.unit)
    window = level - room * rng.uniform(0.1, 0.5), level + room * rng.uniform(0.1, 0.5)
    if case.is_lattice:
        origin = (case.centre, *A.origin[1:]) if isinstance(A.origin, tuple) else case.centre
        other = lab.Lattice(A.hopping, origin)
    else:
        other = rebuilt(A, period=None)
    return within(whole, window), ask(case, lab.locate, operator=other, window=window), 0


def ask_the_last_release(case, rng):
    require(earlier := os.environ.get("QPM_EARLIER"))
    whole = first_answer(case)
    command = [sys.executable, __file__, "1", "--answer", case.name.split()[-1]]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": earlier})
    bands, enclosures, *rest = json.loads(output)
    old = Answer(np.reshape(bands, (-1, 2)), np.reshape(enclosures, (-1, 2)), *rest)
    if old.said:
        raise Unclear(f"the earlier release said: {old.said}")
    return old, whole, 0


RESTATEMENTS = [widen_the_window, split_the_window, add_a_constant, add_idle_breakpoints]
RESTATEMENTS += [multiply_the_period, add_a_high_component, rename_the_sites]
RESTATEMENTS += [start_from_another_origin, locate_in_one_gap, leave_out_the_period]
RESTATEMENTS += [ask_the_last_release]


# The score.


def compare(first, second, slack, tol):
    """One of OUTCOMES, and why. We cannot tell which answer is at fault, and need not."""
    blind = 2 * (first.edge_error + second.edge_error) + slack
    if second.bands is not None:
        ours, theirs = (random_media.merged(each.bands, 2 * blind) for each in (first, second))
        if ours.shape != theirs.shape or np.any(abs(ours - theirs) > blind):
            return "false", f"the bands are {ours.tolist()}, and then {theirs.tolist()}"

    def is_clear_of_the_bands(ends):
        return abs(first.bands - np.mean(ends)).min(initial=INF) > blind

    left, extra = first.enclosures.tolist(), []
    for lower, upper in sorted(second.enclosures.tolist(), key=lambda ends: ends[1]):
        met = [ends for ends in left if ends[0] - slack <= upper and lower <= ends[1] + slack]
        if met:
            left.remove(met[0])
        elif is_clear_of_the_bands([lower, upper]):
            extra.append([lower, upper])
    lost = [*filter(is_clear_of_the_bands, left)]
    if extra:
        return "false", f"only the second has {extra}, and only the first {lost}. {second.said}"
    if second.said:
        return "warned", second.said
    is_miscounted = second.count not in (None, len(second.enclosures))
    if lost or is_miscounted or np.any(np.ptp(second.enclosures, axis=1) >= tol + slack):
        return "silently incomplete", f"it lacks {lost}, and the count is {second.count}"
    return "right", ""


def judge(seed, number):
    """Restate one problem. Returns the restatement's name, its outcome or "unclear", and why."""
    case, rng = problem(seed, number), np.random.default_rng([seed, number, 2])
    case = case._replace(name=f"{case.name}, number {seed}:{number}")
    for restate in rng.permutation(RESTATEMENTS):
        try:
            outcome, why = compare(*restate(case, rng), case.tol)
        except Inapplicable:
            continue
        except Unclear as reason:
            outcome, why = "unclear", reason
        except Refused as reason:
            outcome, why = "refused", reason
        return restate.__name__, outcome, f"{case.name}. {why}"
    raise AssertionError("each problem has a gap or a band to split")


def reported(seed, number):
    start = time.perf_counter()
    name, outcome, why = judge(seed, number)
    seconds = time.perf_counter() - start
    if outcome != "right" or seconds > 20:
        print(f"{name}: {outcome} in {seconds:.0f} s, for {why}", flush=True)
    return name, outcome


def main():
    from joblib import Parallel, delayed

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", type=int)
    parser.add_argument("--seed", type=int, default=time.time_ns() % 10**6)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--answer", help="print the answer to the problem SEED:NUMBER, as JSON")
    given = parser.parse_args()
    if given.answer:
        try:
            answer = ask(problem(*map(int, given.answer.split(":"))))
        except Refused as reason:
            answer = Answer([], [], None, 0, str(reason))
        print(json.dumps(answer, default=np.ndarray.tolist))
        return
    tasks = (delayed(reported)(given.seed, number) for number in range(given.problems))
    results = Parallel(given.jobs)(tasks)
    print(f"\n{given.problems} problems from the seed {given.seed}")
    for name in [*(restate.__name__ for restate in RESTATEMENTS), "all"]:
        tally = Counter(outcome for own, outcome in results if name in (own, "all"))
        print(f"{name}:", ", ".join(f"{tally[word]} {word}" for word in [*OUTCOMES, "unclear"]))
    raise SystemExit(tally["false"] + tally["silently incomplete"] > 0)


if __name__ == "__main__":
    main()
