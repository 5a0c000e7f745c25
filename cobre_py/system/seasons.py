"""Seasons on the calendar. A period is one occurrence of a season, and periods are numbered consecutively."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import pairwise

from cobre_py.case.horizon import Season, SeasonDefinitions


@dataclass(frozen=True)
class Cycle:
    """Seasons of one resolution, in calendar order. Period n is season n % size of year n // size."""

    kind: str
    seasons: tuple[Season, ...]

    @property
    def size(self) -> int:
        return len(self.seasons)

    @cached_property
    def position(self) -> dict[int, int]:
        return {season.id: at for at, season in enumerate(self.seasons)}

    def span(self, period: int) -> tuple[int, int]:
        """The first day of a period and the day after its last, as ordinals."""
        year, at = divmod(period, self.size)
        if self.kind == "weekly":  # week 53 joins week 52
            after = (year + 1, 1) if at == 51 else (year, at + 2)
            return date.fromisocalendar(year, at + 1, 1).toordinal(), date.fromisocalendar(*after, 1).toordinal()
        return _span(self.seasons[at], year, self.kind == "custom")

    def period_near(self, season_id: int, start: date, end: date) -> int:
        """The occurrence of a season that overlaps these dates most, or lies nearest."""
        periods = [(start.year + shift) * self.size + self.position[season_id] for shift in (0, -1, 1)]
        return max(periods, key=lambda period: overlap(self.span(period), (start.toordinal(), end.toordinal())))

    def season_on(self, day: date) -> int | None:
        for season in self.seasons:
            first, after = self.span(self.period_near(season.id, day, day))
            if first <= day.toordinal() < after:
                return season.id
        return None


def overlap(one: tuple[float, float], other: tuple[float, float]) -> float:
    """The length that two intervals share; minus their distance if they are apart."""
    return min(one[1], other[1]) - max(one[0], other[0])


def _span(season: Season, year: int, custom: bool) -> tuple[int, int]:
    first, last = (season.month_start, 1), (season.month_start, 31)
    if custom:
        first = (season.month_start, season.day_start or 1)
        last = (season.month_end or season.month_start, season.day_end or 31)
    last = (2, 29) if last == (2, 28) else last  # the leap day stays in February's season

    def ordinal(year: int, month: int, day: int) -> int:
        return date(year, month, min(day, monthrange(year, month)[1])).toordinal()

    return ordinal(year, *first), ordinal(year + (last < first), *last) + 1


def cycles_of(definitions: SeasonDefinitions | None) -> list[Cycle]:
    """One cycle, or one per resolution (months, quarters) if custom seasons overlap."""
    if definitions is None:
        return []
    kind = definitions.cycle_type
    if kind == "weekly":
        return [Cycle(kind, tuple(sorted(definitions.seasons, key=lambda season: season.id))[:52])]
    spans = {season.id: _span(season, 2001, kind == "custom") for season in definitions.seasons}
    seasons = sorted(definitions.seasons, key=lambda season: spans[season.id])
    if kind == "monthly" or all(spans[a.id][1] <= spans[b.id][0] for a, b in pairwise(seasons)):
        return [Cycle(kind, tuple(seasons))]
    days = {season_id: after - first for season_id, (first, after) in spans.items()}
    cycles = []
    while seasons:
        longest = 1.5 * min(days[season.id] for season in seasons)
        cycles.append(Cycle(kind, tuple(season for season in seasons if days[season.id] <= longest)))
        seasons = [season for season in seasons if days[season.id] > longest]
    return cycles
