"""The drawing of a spectrum on one axis, as SVG: bands as bars, and eigenvalues as pins."""

import math

import numpy as np

# Chosen: the picture's layout, in pixels.
_WIDTH = 640
_HEIGHT = 112
_BORDER = 24
_AXIS = 74  # from the top
_PIN = 26  # the height of the lowest pin's head above the axis, which clears the bands
_HEAD = 10  # the room that a head takes
_LETTER = 8  # the most that a digit is wide
_MOST_STACKED = 3  # chosen: heads, one above another
_MOST_TICKS = 6  # chosen
_GREY = "#BBBBBB"
_BLUE = "#0072B2"


def drawing(bands: np.ndarray, levels: np.ndarray, view: tuple[float, float]) -> str:
    """Return an SVG picture of the bands and the eigenvalues between the two ends of the view."""
    marks = [f'<rect width="{_WIDTH}" height="{_HEIGHT}" fill="white"/>']
    marks.append(f'<path d="M{_BORDER} {_AXIS}H{_WIDTH - _BORDER}" stroke="black"/>')
    for lower, upper in bands:
        left = _place(lower, view)
        width = max(_place(upper, view) - left, 2)
        marks.append(_bar(left, _AXIS - 9, width, 18))
    marks += _pins([_place(level, view) for level in levels])
    for tick, label in _ticks(view):
        x = _place(tick, view)
        half = _LETTER * len(label) / 2
        middle = min(max(x, half), _WIDTH - half)
        marks.append(f'<path d="M{x} {_AXIS + 11}v5" stroke="black"/>')
        marks.append(f'<text x="{middle}" y="{_AXIS + 31}" text-anchor="middle">{label}</text>')

    # The legend.
    marks.append(_bar(_BORDER, 4, 20, 10))
    marks.append(f'<text x="{_BORDER + 26}" y="14">band</text>')
    marks.append(_head(_BORDER + 90, 9))
    marks.append(f'<text x="{_BORDER + 100}" y="14">eigenvalue</text>')
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" '
        f'width="{_WIDTH}" height="{_HEIGHT}" font-family="sans-serif" font-size="13">'
        f"{''.join(marks)}</svg>"
    )


def _place(energy: float, view: tuple[float, float]) -> float:
    """Return how many pixels from the left an energy is drawn."""
    a, b = view
    share = (min(max(energy, a), b) - a) / (b - a)
    return round(_BORDER + (_WIDTH - 2 * _BORDER) * float(share), 1)


def _bar(x: float, y: float, width: float, height: float) -> str:
    """Return a band's rectangle."""
    return f'<rect x="{x}" y="{y}" width="{width:.1f}" height="{height}" fill="{_GREY}"/>'


def _head(x: float, y: float) -> str:
    """Return an eigenvalue's dot."""
    return f'<circle cx="{x}" cy="{y}" r="4.5" fill="{_BLUE}" stroke="white"/>'


def _pins(places: list[float]) -> list[str]:
    """Return a stem and a head at each ascending place. Heads that would overlap are stacked."""
    stems = []
    heads = []
    last_in_row = [-math.inf] * _MOST_STACKED
    for x in places:
        free = [row for row, last in enumerate(last_in_row) if x - last >= _HEAD]
        row = free[0] if free else int(np.argmin(last_in_row))
        last_in_row[row] = x
        y = _AXIS - _PIN - _HEAD * row
        stems.append(f'<path d="M{x} {_AXIS}V{y}" stroke="{_BLUE}" stroke-width="1.5"/>')
        heads.append(_head(x, y))
    return stems + heads


def _ticks(view: tuple[float, float]) -> list[tuple[float, str]]:
    """Return round energies in the view with their labels, few enough that none overlap."""
    a, b = view
    step = 10 ** math.floor(math.log10((b - a) / _MOST_TICKS))
    step *= next(factor for factor in (1, 2, 5, 10) if factor * step >= (b - a) / _MOST_TICKS)
    ticks = step * np.arange(math.ceil(a / step), math.floor(b / step) + 1)
    labels = [f"{tick:z.12g}" for tick in ticks]
    # A label at either end is moved inwards, by up to half its length.
    room = 1.5 * _LETTER * max(map(len, labels), default=1)
    stride = math.ceil(room / ((_WIDTH - 2 * _BORDER) * step / (b - a)))
    return list(zip(ticks.tolist(), labels, strict=True))[::stride]
