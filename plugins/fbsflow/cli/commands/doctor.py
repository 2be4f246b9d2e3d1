"""`fbsflow doctor`"""

import typer

from fbsflow.errors import SetupError

app = typer.Typer()

_MARKS = {"ok": ("✓", "green"), "warning": ("!", "yellow"), "broken": ("✗", "red")}


@app.command()
def doctor() -> None:
    """Check the database, certificates, connections and agencies' settings, and say how to mend them."""
    from rich.console import Console
    from rich.text import Text

    from fbsflow.cli.examination import examine
    from fbsflow.library.runs import counted

    console = Console(highlight=False, soft_wrap=True)
    states = []
    for finding in examine():
        mark, colour = _MARKS[finding.state]
        console.print(Text.assemble((f"{mark} ", colour), (f"{finding.subject}: ", "bold"), finding.text))
        states.append(finding.state)
    warnings = counted(states.count("warning"), "warning")
    if broken := states.count("broken"):
        raise SetupError(f"{counted(broken, 'thing is', 'things are')} broken; {warnings}.")
    console.print(f"\nNothing is broken; {warnings}.")
