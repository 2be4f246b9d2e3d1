import pytest
from typer.testing import CliRunner

from docs import write_reference
from fbsflow.cli import options
from fbsflow.cli.main import build

COMMANDS = dict(write_reference.commands())


def help_of(path):
    return CliRunner().invoke(build(), [*path.split()[1:], "--help"]).output


def test_every_command_is_in_a_group_and_no_flag_shows_a_type():
    assert "Integrations" in help_of("fbsflow")
    assert "─ Commands ─" not in help_of("fbsflow")
    assert [
        path for path in ("fbsflow", "fbsflow holds", "fbsflow import") if "<bool>" in help_of(path)
    ] == []


def test_every_agency_option_takes_the_same_spellings():
    named = {
        path: each for path, command in COMMANDS.items() for each in command.params if "--agency" in each.opts
    }
    assert len(named) > 20
    assert [path for path, each in named.items() if each.callback is None] == []
    assert options.isil(" dk-761500 ") == "DK-761500"


def test_every_listing_has_json():
    listings = [
        path for path in COMMANDS if path.split()[-1] in ("list", "status", "limits", "stopped", "parked")
    ]
    assert len(listings) > 5
    assert [
        path for path in listings if not any("--json" in each.opts for each in COMMANDS[path].params)
    ] == []


@pytest.mark.slow
def test_the_shell_completes_a_command(fbsflow):
    asking = {"_FBSFLOW_COMPLETE": "complete_bash", "COMP_WORDS": "fbsflow holds ap", "COMP_CWORD": "2"}
    assert fbsflow(env=asking).stdout.split() == ["approve"]
