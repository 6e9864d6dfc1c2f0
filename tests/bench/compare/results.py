"""What the runs measured, and the figures that follow from it."""

from dataclasses import dataclass, field
from statistics import median

from rows import Row


@dataclass(frozen=True)
class Verdict:
    """One line of the main table."""

    row: str
    ours: float
    peer: float | None
    peer_name: str
    unit: str
    ratio: float | None
    # "<=0.9" or ">=3".
    target: str | None
    # The lowest and the highest ratio of one round.
    spread: tuple[float, float] | None = None

    @property
    def met(self) -> bool | None:
        if self.target is None or self.ratio is None:
            return None
        bound = float(self.target[2:])
        return self.ratio <= bound if self.target[0] == "<" else self.ratio >= bound


@dataclass
class Samples:
    """The runs of one side, as depcache-load reported them."""

    name: str
    runs: list[dict[str, float]] = field(default_factory=list)
    latency: dict[str, float] = field(default_factory=dict)

    def total(self, name: str) -> float:
        return sum(run[name] for run in self.runs)

    @property
    def cpu_per_key(self) -> list[float]:
        """In microseconds, by run. Refills are a cost of the keys read."""
        return [1e6 * run["cpu_seconds"] / _keys(run) for run in self.runs]

    @property
    def utilisation(self) -> float:
        return self.total("busy_seconds") / self.total("seconds")

    @property
    def keys_per_second(self) -> float:
        return median(_keys(run) / run["seconds"] for run in self.runs)


def _keys(run: dict[str, float]) -> float:
    return run["reads"] or run["writes"]


def judge(row: Row, sides: list[Samples]) -> Verdict:
    """Compares the first side with the cheapest of the others."""
    best = min(sides[1:], key=lambda side: median(side.cpu_per_key))
    ours, peer = sides[0].cpu_per_key, best.cpu_per_key
    ratios = [a / b for a, b in zip(ours, peer, strict=True)]
    return Verdict(
        row.title,
        median(ours),
        median(peer),
        best.name,
        "µs CPU/key",
        median(ours) / median(peer),
        f"<={row.target}",
        (min(ratios), max(ratios)),
    )
