"""`fbsflow tasks`"""

from typing import Annotated

import typer

from fbsflow.cli.options import AgencyFilter, JsonFlag, acting_user, print_json
from fbsflow.errors import InputError

app = typer.Typer(name="tasks", help="Staff tasks: what a person must look at.", no_args_is_help=True)


@app.command("list")
def list_tasks(agency: AgencyFilter = None, as_json: JsonFlag = False) -> None:
    """Print the open tasks."""
    from fbsflow.library import agencies, staff_tasks
    from fbsflow.library.opening import open_library

    with open_library() as db:
        tasks = staff_tasks.still_open(db, agencies.named(db, agency))
    if as_json:
        return print_json([task._asdict() for task in tasks])
    for task in tasks:
        print(f"{task.id:>5}  {task.opened_at:%Y-%m-%d %H:%M}  {task.agency or '-':<9}  {task.text}")
    if not tasks:
        print("No task is open.")


@app.command()
def close(task: Annotated[int, typer.Argument(help="The task's number.")]) -> None:
    """Close a task that has been dealt with."""
    from fbsflow.library import staff_tasks
    from fbsflow.library.opening import open_library

    with open_library() as db:
        if not staff_tasks.close(db, task, by=acting_user()):
            raise InputError(f"There is no open task {task}.")
    print(f"Closed task {task}.")
