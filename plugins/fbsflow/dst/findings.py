"""Says in words what a ZIP holds, and what the checks found."""

from collections.abc import Callable, Iterable

from fbsflow import words
from fbsflow.dst.period import Period
from fbsflow.dst.rules import Figures
from fbsflow.library.runs import Outcome

_COUNTED: dict[str, Callable[[int], str]] = {
    "bestmon": lambda n: words.plural("{n} held material", "{n} held materials", n),
    "tilvmon": lambda n: words.plural("{n} acquired material", "{n} acquired materials", n),
    "afgamon": lambda n: words.plural("{n} discarded material", "{n} discarded materials", n),
    "bestser": lambda n: words.plural("{n} running subscription", "{n} running subscriptions", n),
    "tilvser": lambda n: words.plural("{n} started subscription", "{n} started subscriptions", n),
    "afgaser": lambda n: words.plural("{n} ended subscription", "{n} ended subscriptions", n),
    "udlaan": lambda n: words.plural("{n} loan", "{n} loans", n),
    "forny": lambda n: words.plural("{n} renewal", "{n} renewals", n),
    "interin": lambda n: words.plural("{n} interlibrary loan", "{n} interlibrary loans", n),
    "laanere": lambda n: words.plural("{n} active loaner", "{n} active loaners", n),
    "returns": lambda n: words.plural("{n} return", "{n} returns", n),
    "stock_changes": lambda n: words.plural("{n} stock change", "{n} stock changes", n),
}
_COUNTED |= {"loans": _COUNTED["udlaan"], "renewals": _COUNTED["forny"]}
_HEADLINES = ("udlaan", "bestmon", "laanere")


def title(period: Period) -> str:
    """Name a delivery for use in a sentence, as `annual report for 2025`."""
    if period.month:
        return words.text("monthly feed for {period}", period=str(period))
    return words.text("annual report for {period}", period=str(period))


def outcome(lead: str, figures: Figures) -> Outcome:
    """Make a result that begins with `lead`, and goes on with the main totals and the findings."""
    names = [name for name in _HEADLINES if name in figures.totals] or sorted(figures.totals)
    totals = _listed(_counted(name, figures.totals[name]) for name in names)
    found = filter(None, (imbalance(figures), swing(figures), _risk_in_short(figures)))
    summary = words.joined(words.text("{lead}: {totals}.", lead=lead, totals=totals), *found)
    return Outcome(summary, {**figures.totals, "at_risk": sum(each.count for each in figures.risks)})


def imbalance(figures: Figures) -> str | None:
    """Describe the lines whose stock does not add up, if there are any."""
    if not figures.imbalances:
        return None
    return words.text(
        "The stock is not last year's plus additions less discards in {lines}, such as {examples}. "
        "Look for what was discarded or ended before it was acquired or started.",
        lines=words.plural("{n} line", "{n} lines", len(figures.imbalances)),
        examples=_listed(map(_equation, figures.imbalances[:3]), "; "),
    )


def swing(figures: Figures) -> str | None:
    """Describe the totals that differ much from last year's, if there are any."""
    moves = _listed(
        words.text(
            "{name} from {old} to {new}", name=name, old=figures.previous[name], new=figures.totals[name]
        )
        for name in figures.swings
    )
    return words.text("Much has moved since last year's delivery: {moves}.", moves=moves) if moves else None


def risk(figures: Figures) -> str | None:
    """Describe the lines that have an empty field, if there are any."""
    if not figures.risks:
        return None
    reports = (
        words.text(
            "{report}: {counted} ({lacking})",
            report=each.report,
            counted=_counted(each.report, each.count),
            lacking=_listed(
                words.text("{n} without {column}", n=n, column=column) for column, n in each.lacking.items()
            ),
        )
        for each in figures.risks
    )
    return words.text(
        "The receiver may drop the lines that have an empty field. {reports}.", reports=_listed(reports, "; ")
    )


def personal_code(report: str, column: str) -> str:
    """Say that a column of codes holds personal data, without quoting it."""
    return words.text(
        "{report} cannot be written: a value of {column} looks like a CPR number or an email address. "
        "Check that the columns of the library's export are in the right order.",
        report=report,
        column=column,
    )


def _risk_in_short(figures: Figures) -> str | None:
    if not figures.risks:
        return None
    return words.text(
        "At risk for lack of {columns}: {amounts}.",
        columns=", ".join(sorted({column for each in figures.risks for column in each.lacking})),
        amounts=_listed(_counted(each.report, each.count) for each in figures.risks),
    )


def _equation(stored: str) -> str:
    left, _, right = stored.rpartition(" is not ")
    return words.text("{left} is not {right}", left=left, right=right)


def _counted(name: str, number: int) -> str:
    return _COUNTED[name](number) if name in _COUNTED else words.text("{n} in {name}", n=number, name=name)


def _listed(parts: Iterable[str], separator: str = ", ") -> str:
    return words.joined(*parts, separator=separator)
