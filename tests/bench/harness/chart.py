"""Draws cost relative to a peer as SVG."""

from html import escape

from .figures import Figure

_LABELS, _BARS, _NOTES = 480, 380, 360
_TOP, _PITCH = 64, 24


def _text(x: float, y: float, text: str, anchor: str = "start") -> str:
    return f'<text x="{x:.1f}" y="{y}" text-anchor="{anchor}">{escape(text)}</text>'


def _line(x1: float, y1: float, x2: float, y2: float, style: str) -> str:
    return f'<path d="M{x1:.1f} {y1}L{x2:.1f} {y2}" {style}/>'


def draw(figures: list[Figure]) -> str:
    """Takes figures that have a ratio and a spread."""
    widest = max(1.25, *(v.spread[1] for v in figures if v.spread))

    def x(ratio: float) -> float:
        return _LABELS + _BARS * ratio / widest

    width, bottom = _LABELS + _BARS + _NOTES, _TOP + _PITCH * len(figures)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" '
        f'height="{bottom + 16}" font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>',
        _text(12, 20, "Cost against the peer named; shorter is better"),
        _text(12, 38, "The thin line is the spread."),
        _text(x(1), _TOP - 8, "peer", "middle"),
    ]
    for index, v in enumerate(figures):
        assert v.ratio is not None and v.spread
        y = _TOP + _PITCH * index + _PITCH // 2
        colour, note = ("silver", " (do not publish)") if v.doubts else ("#2a7ab9", "")
        parts += [
            _text(_LABELS - 8, y + 4, v.work, "end"),
            f'<rect x="{_LABELS}" y="{y - 7}" width="{x(v.ratio) - _LABELS:.1f}" '
            f'height="14" fill="{colour}"/>',
            _line(x(v.spread[0]), y, x(v.spread[1]), y, 'stroke="black"'),
            _text(_LABELS + _BARS + 8, y + 4, f"{v.ratio:.2f}x {v.against}{note}"),
        ]
    parts.append(_line(x(1), _TOP, x(1), bottom, 'stroke="gray" stroke-dasharray="3"'))
    return "\n".join([*parts, "</svg>", ""])
