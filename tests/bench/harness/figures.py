"""What a row yields, and its Markdown, padded so that it reads well as text."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One measured number, and what it is compared with."""

    work: str
    ours: float
    unit: str
    peer: float | None = None
    against: str = ""
    # The bound on the ratio, such as "<=0.9" or ">=3".
    target: str = ""
    # The lowest and the highest ratio of one round.
    spread: tuple[float, float] | None = None
    # Why it must not be published.
    doubts: tuple[str, ...] = ()

    @property
    def is_size(self) -> bool:
        """A size does not depend on what else the machine does."""
        return self.unit in {"bytes", "MiB"}

    @property
    def ratio(self) -> float | None:
        return self.ours / self.peer if self.peer else None

    @property
    def bound(self) -> float:
        return float(self.target[2:])

    @property
    def met(self) -> bool | None:
        if not self.target or self.peer is None:
            return None
        limit = self.bound * self.peer
        return self.ours <= limit if self.target[0] == "<" else self.ours >= limit


def table(header: str, lines: list[list[str]]) -> str:
    """`header` has commas between its cells."""
    cells = [
        [c.replace("|", r"\|") for c in line] for line in [header.split(","), *lines]
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(
        f"| {' | '.join(map(str.ljust, line, widths))} |" for line in cells
    )


def _number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def figure_table(figures: list[Figure]) -> str:
    lines = [
        [
            figure.work,
            _number(figure.ours),
            _number(figure.peer),
            figure.unit,
            figure.against,
            "" if figure.ratio is None else f"{figure.ratio:.2f}x",
            "{:.2f} to {:.2f}".format(*figure.spread) if figure.spread else "",
            figure.target.replace("<=", "≤ ").replace(">=", "≥ ") + "x"
            if figure.target
            else "",
            {True: "met", False: "missed", None: ""}[figure.met],
            f"no: {'; '.join(figure.doubts)}" if figure.doubts else "yes",
        ]
        for figure in figures
    ]
    header = "work,ours,peer,unit,against,ratio,spread,target,result,publish"
    return table(header, lines)
