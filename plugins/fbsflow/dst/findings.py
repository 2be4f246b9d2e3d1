"""Says in words what a ZIP holds, and what the checks found."""

from fbsflow.dst.period import Period
from fbsflow.dst.rules import REPORTS, Figures
from fbsflow.library.runs import Outcome, counted

_NOUNS = {report.name: report.noun for report in REPORTS} | {
    "loans": "loan",
    "renewals": "renewal",
    "returns": "return",
    "stock_changes": "stock change",
}
_HEADLINES = ("udlaan", "bestmon", "laanere")


def title(period: Period) -> str:
    return f"{'monthly feed' if period.month else 'annual report'} for {period}"


def outcome(lead: str, figures: Figures) -> Outcome:
    """`lead`, then the main totals and all that was found."""
    names = [name for name in _HEADLINES if name in figures.totals] or sorted(figures.totals)
    held = ", ".join(_counted(name, figures.totals[name]) for name in names)
    found = filter(None, (imbalance(figures), swing(figures), _risk_in_short(figures)))
    at_risk = sum(each.count for each in figures.risks)
    return Outcome(" ".join([f"{lead}: {held}.", *found]), {**figures.totals, "at_risk": at_risk})


def imbalance(figures: Figures) -> str | None:
    if not figures.imbalances:
        return None
    return (
        f"The stock is not last year's plus additions less discards in "
        f"{counted(len(figures.imbalances), 'line')}, such as {'; '.join(figures.imbalances[:3])}. "
        "Look for what was discarded or ended before it was acquired or started."
    )


def swing(figures: Figures) -> str | None:
    moves = ", ".join(
        f"{name} from {figures.previous[name]:,} to {figures.totals[name]:,}" for name in figures.swings
    )
    return f"Much has moved since last year's delivery: {moves}." if moves else None


def risk(figures: Figures) -> str | None:
    reports = "; ".join(
        f"{each.report}: {_counted(each.report, each.count)} "
        f"({', '.join(f'{count:,} without {column}' for column, count in each.lacking.items())})"
        for each in figures.risks
    )
    return f"The receiver may drop the lines that have an empty field. {reports}." if reports else None


def _risk_in_short(figures: Figures) -> str | None:
    amounts = ", ".join(_counted(each.report, each.count) for each in figures.risks)
    columns = ", ".join(sorted({column for each in figures.risks for column in each.lacking}))
    return f"At risk for lack of {columns}: {amounts}." if amounts else None


def _counted(name: str, number: int) -> str:
    return counted(number, _NOUNS[name]) if name in _NOUNS else f"{number:,} in {name}"
