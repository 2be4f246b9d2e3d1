"""What `fbsflow up` shows while it runs."""

import signal
import time
from contextlib import suppress

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from fbsflow.errors import PassingError
from fbsflow.library import staff_tasks
from fbsflow.library.database import connect
from fbsflow.library.runs import counted
from fbsflow.stack import airflow_settings, local, ports
from fbsflow.stack.first_round import FirstRound, Result

_ROUND_SECONDS = 900
_MARKS = {"success": ("✓", "green"), "failed": ("✗", "red"), "paused": ("–", "yellow")}


class _Terminal:
    """Prints the stack's progress and the DAGs' results."""

    def __init__(self) -> None:
        self._console = Console(highlight=False, markup=False)
        if not self._console.is_terminal:
            # In a log or a pipe, a sentence stays on one line.
            self._console.width = 1000
        self._began = time.monotonic()
        self.spinner = self._console.status("")

    def line(self, text: str = "", style: str = "") -> None:
        self._console.print(text, style=style, soft_wrap=True)

    def step(self, text: str) -> None:
        """Print a line that begins with the seconds since the start."""
        self._console.print(Text.assemble((f"{time.monotonic() - self._began:4.0f} s  ", "dim"), text))

    def result(self, result: Result) -> None:
        """Print a DAG's result, with its outcome for each agency."""
        mark, colour = _MARKS[result.state]
        note = {"failed": " failed", "paused": " is paused, and was left so"}.get(result.state, "")
        self._console.print(Text.assemble((f"{mark} ", colour), (result.dag_id, "bold"), note))
        table = Table.grid(padding=(0, 2))
        table.add_column(style="cyan", no_wrap=True)
        table.add_column(overflow="fold")
        for outcome in result.outcomes:
            table.add_row(outcome.agency or "all", Text(outcome.summary, style="" if outcome.ok else "red"))
        for line in self._console.render_lines(Padding(table, (0, 0, 0, 4), expand=False), pad=False):
            text = Text.assemble(*((segment.text, segment.style or "") for segment in line))
            text.rstrip()
            self._console.print(text)


def run(options: local.Options) -> int:
    """Run the stack until it is stopped, and return the exit code.

    It is 130 if the first round was interrupted, 1 if a DAG failed under `--once`, and otherwise 0.
    """
    # A script's background job starts with SIGINT ignored, and could then not be stopped with it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    terminal = _Terminal()
    code = 130
    with suppress(KeyboardInterrupt), terminal.spinner, local.running(options, terminal.step) as stack:
        try:
            terminal.step(f"Airflow is up at {stack.api.url}; running each DAG once")
            succeeded = _first_round(stack, terminal)
            terminal.spinner.stop()
            code = 0 if succeeded or not options.once else 1
            _say_where(stack, terminal, options)
            while not options.once:
                stack.processes.watch()
                time.sleep(0.5)
        finally:
            # The terminal may be gone: closing it is one way to stop us.
            with suppress(OSError):
                terminal.step("Stopping")
    terminal.step("Stopped. The data is kept for the next start.")
    return code


def _first_round(stack: local.Stack, terminal: _Terminal) -> bool:
    """Run each DAG once and print the results. Return whether all succeeded."""
    terminal.line()
    deadline = time.monotonic() + _ROUND_SECONDS
    with connect(stack.database_url) as db:
        first = FirstRound(stack.api, db, terminal.result, scheduled=stack.scheduled)
        while first.unfinished and time.monotonic() < deadline:
            stack.processes.watch()
            with suppress(PassingError):
                first.advance()
            terminal.spinner.update(f"Waiting for {', '.join(first.unfinished)}")
            time.sleep(0.7)
        open_tasks = len(staff_tasks.still_open(db))
    failed = [dag_id for dag_id, result in first.results.items() if result.state != "success"]
    terminal.line()
    if failed or first.unfinished:
        terminal.line(f"Not every DAG succeeded: {', '.join(failed + first.unfinished)}.", "red")
        terminal.line(
            f"Their logs are in the UI, and in {airflow_settings.airflow_home(stack.home) / 'logs'}."
        )
    else:
        terminal.step(f"All {len(first.results)} DAGs succeeded")
    if open_tasks:
        terminal.line(f"{counted(open_tasks, 'staff task')} for a person to look at: `fbsflow tasks list`.")
    return not failed and not first.unfinished


def _say_where(stack: local.Stack, terminal: _Terminal, options: local.Options) -> None:
    """Print the UI's address and login, and where the metrics and logs are."""
    terminal.line()
    terminal.line(f"Airflow   {stack.api.url}", "bold")
    terminal.line(f"Login     admin / {airflow_settings.passwords(stack.home)['admin']}", "bold")
    terminal.line(f"Metrics   http://127.0.0.1:{ports.remembered(stack.home)['metrics']}/metrics")
    terminal.line(f"Logs      {stack.home / 'logs'}")
    terminal.line()
    if options.once:
        terminal.line("Run `fbsflow up` without --once to look around.")
    else:
        terminal.line("The DAGs now run on their schedules. Ctrl-C stops everything.")
