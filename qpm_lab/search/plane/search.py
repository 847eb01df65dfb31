"""`locate` for an `Elliptic`: the limits, the loop of refinement, and the words of the result."""

from dataclasses import replace

import numpy as np

from ..._support.tables import listed
from ...bounds.enclosures import Enclosures, assumption_of, one_line
from ...plane.elliptic import Elliptic
from ..loop import refine
from ..on_pencil import UNCOUNTED, Searched, distinct_points
from .counted import CountedTrial, too_many
from .cut import CutTrial
from .meshes import following_waves, probing_mesh, weyl_count, weyl_energy
from .trial import MOST_EIGENVALUES, Request, Trial, most_triangles

_WEYL_DOUBT = 2  # chosen: Weyl's estimate may be so many times too high, and a count then decides
_BEYOND_THE_LAST = 4  # tuned: eigenvalues above those wanted, whose waves the first mesh follows
_GAIN = 4  # tuned: a step gains only 2 on a jump inside a triangle, which no mesh will resolve


def search_the_plane(
    operator: Elliptic, window: tuple[float, float], tol: float, lowest: int | None
) -> Searched:
    """Return the enclosures in the window, or the lowest so many, and why any fall short."""
    if lowest and lowest > MOST_EIGENVALUES:
        raise too_many(lowest)
    if not lowest and window[1] == np.inf:
        raise ValueError("the spectrum is not bounded above, so the window must be. Or use lowest")
    sampled = probing_mesh(operator.sampled)
    expected = lowest or weyl_count(sampled, window[1])
    if not operator.has_a_cut and expected > _WEYL_DOUBT * MOST_EIGENVALUES:
        raise too_many(expected)
    functions = int(expected) + _BEYOND_THE_LAST
    if operator.has_a_cut and not lowest:  # only the window's own functions are certified
        sampled = following_waves(sampled, window[1], most_triangles(sampled, _BEYOND_THE_LAST))
    else:
        energy = weyl_energy(sampled, functions)
        sampled = following_waves(sampled, energy, most_triangles(sampled, functions))

    kind = CutTrial if operator.has_a_cut else CountedTrial
    first: Trial = kind(Request(operator, window, lowest, tol), sampled, None)
    best, limit = refine(first, Trial.enlarged, gain=_GAIN)
    return Searched(_described(best), None, best.shortfall(limit))


def _described(trial: Trial) -> Enclosures:
    """Return the trial's enclosures, with their window, their count and what they rest on."""
    request = trial.request
    pencil = trial.pencil
    found = trial.found
    window = request.window
    if request.lowest and len(found):
        window = (-np.inf, float(np.nextafter(found.upper[-1], np.inf)))
    found = replace(found, window=window)

    if not isinstance(trial, CountedTrial) or trial.sharp is None:
        summary = one_line(UNCOUNTED, pencil)
        assumption = distinct_points(window, pencil)
        if request.operator.has_a_cut:
            summary = summary.replace("No count was made", "On a cut there is no count")
            assumption = listed(
                assumption,
                "On a cut there is no count. The intervals are for the whole domain, if q / w is "
                f"nowhere below {-trial.functions.shift:.6g} beyond the cut.",
            )
        return replace(found, summary=summary, assumption=assumption)

    where = "in the window ({:.10g}, {:.10g})".format(*window)
    what = f"the lowest eigenvalues, {len(found)} of them" if request.lowest else f"those {where}"
    verdict = "A count shows that none is missing"
    if trial.at_the_ends:
        verdict += f", but for {trial.at_the_ends} at an end of the window"
    infima = "It takes the coefficients' least values on each triangle from samples."
    assumption = listed(
        f"Each interval contains its own eigenvalue, counted with multiplicity. They are {what}.",
        "An eigenvalue whose interval holds an end of the window is left out."
        * (not request.lowest),
        f"They rest on a count, which shows that the number of eigenvalues below "
        f"{trial.gap.energy:.6g} is at most {trial.gap.most}. "
        + (infima if trial.sampled.has_functions else "Its rounding is bounded."),
        assumption_of(pencil),
    )
    summary = one_line(f"Each interval holds its own eigenvalue. {verdict}.", pencil, "that count")
    # If `lowest` ends inside a multiple eigenvalue, the window holds its other copies too.
    count = int(np.sum(trial.sharp.lower < window[1])) if request.lowest else len(found)
    return replace(found, summary=summary, assumption=assumption, count=count)
