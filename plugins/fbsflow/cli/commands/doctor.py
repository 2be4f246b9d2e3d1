"""`fbsflow doctor`"""

import typer

from fbsflow.cli.options import JsonFlag, print_json
from fbsflow.errors import SetupError

app = typer.Typer()

_MARKS = {"ok": ("✓", "green"), "warning": ("!", "yellow"), "broken": ("✗", "red")}


@app.command()
def doctor(as_json: JsonFlag = False) -> None:
    """Check the database, data feeds, holds, certificates, connections and settings, and say what to fix."""
    from dataclasses import asdict

    from rich.console import Console
    from rich.text import Text

    from fbsflow.cli.examination import examine
    from fbsflow.library.runs import counted
    from fbsflow.operations._work import HELD, STOPPED

    console = Console(highlight=False, soft_wrap=True, quiet=as_json)
    findings = []
    for finding in examine():
        mark, colour = _MARKS[finding.state]
        console.print(Text.assemble((f"{mark} ", colour), (f"{finding.subject}: ", "bold"), finding.text))
        findings.append(finding)
    if as_json:
        print_json([asdict(each) for each in findings])
    states = [each.state for each in findings]
    warnings = counted(states.count("warning"), "warning")
    if broken := states.count("broken"):
        raise SetupError(f"{counted(broken, 'thing is', 'things are')} broken; {warnings}.")
    subjects = {each.subject.partition(",")[0] for each in findings}
    if kept := " and ".join(each.lower() for each in (HELD, STOPPED) if each in subjects):
        console.print(
            f"\nNothing is broken, but work is {kept} and needs a person; {warnings}.", style="yellow"
        )
    else:
        console.print(f"\nNothing is broken; {warnings}.")
