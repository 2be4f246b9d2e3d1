"""The manual's links, commands, paths and names all exist, and its example works."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from benchmarks import page
from docs import write_reference
from fbsflow.console.language import catalogue
from fbsflow.library import integration
from tests.support import ROOT

PAGES = {file: file.read_text() for file in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]}
EXAMPLE = dict(re.findall(r'```\w+ title="(.*)"\n((?s:.*?))```', PAGES[ROOT / "docs/changing.md"]))


def code_in(text):
    """Each line of a shell block, and each span in backticks."""
    blocks = re.findall(r"```(\w*).*\n((?s:.*?))```", text)
    lines = [
        line.removeprefix("$ ")
        for kind, block in blocks
        if kind in ("sh", "console")
        for line in block.replace("\\\n", "").splitlines()
    ]
    return lines + [
        " ".join(span.split()) for span in re.findall(r"`([^`]+)`", re.sub(r"(?s)```.*?```", "", text))
    ]


def each_code():
    return [(file.name, code) for file, text in PAGES.items() for code in code_in(text)]


def anchors(text):
    return {
        re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", text)
    }


def test_every_link_leads_to_a_file_and_its_heading():
    broken = []
    for file, text in PAGES.items():
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target = (file.parent / path).resolve() if path else file
            if not target.exists() or (anchor and anchor not in anchors(target.read_text())):
                broken.append((file.name, path, anchor))
    assert broken == []


def test_the_readme_leads_to_every_page_and_every_picture_is_shown():
    pages = [file.relative_to(ROOT) for file in PAGES if file.name != "README.md"]
    assert [each for each in pages if f"({each})" not in PAGES[ROOT / "README.md"]] == []
    everything = "".join(PAGES.values())
    assert [each.name for each in (ROOT / "docs/images").iterdir() if f"/{each.name}" not in everything] == []


def test_every_fbsflow_command_and_flag_exists():
    known = {
        path: {name for each in command.params for name in each.opts}
        for path, command in write_reference.commands()
    }
    wrong, seen = [], 0
    for file, code in each_code():
        if not code.startswith("fbsflow ") or " …" in code[:30]:
            continue
        seen += 1
        words = code.split("|")[0].split()
        path = next((each for each in (" ".join(words[:n]) for n in (4, 3, 2)) if each in known), None)
        is_group = any(each.startswith(" ".join(words) + " ") for each in known)
        flags = set(re.findall(r"(?<=[ \[(])--[a-z-]+", " ".join(words))) - {"--help", "--version"}
        if not is_group and (path is None or flags - known[path]):
            wrong.append((file, code))
    assert wrong == []
    assert seen > 50


def test_every_make_target_module_and_path_exists():
    targets = re.findall(r"(?m)^(\w+):", (ROOT / "Makefile").read_text())
    wrong = []
    for file, code in each_code():
        if found := re.match(r"make (\w+)", code):
            exists = found[1] in targets
        elif found := re.match(r"python -m ((?:benchmarks|tests)[\w.]*)", code):
            module = ROOT / found[1].replace(".", "/")
            exists = module.with_suffix(".py").exists() or (module / "__main__.py").exists()
        elif re.fullmatch(r"(dags|plugins|include|tests|docs|benchmarks)/[\w./-]*", code):
            exists = (ROOT / code).exists()
        else:
            continue
        if not exists:
            wrong.append((file, code))
    assert wrong == []


def test_every_environment_variable_that_the_code_names_is_in_the_manual():
    source = "".join(
        file.read_text() for folder in ("plugins", "dags") for file in (ROOT / folder).rglob("*.py")
    )
    everything = "".join(PAGES.values())
    names = set(re.findall(r"FBSFLOW_[A-Z_]*[A-Z]\b", source)) - {"FBSFLOW_WORKER_ADDRESS"}
    assert [
        name
        for name in sorted(names)
        if name not in everything and f"`{name.removeprefix('FBSFLOW_GATEWAY_')}`" not in everything
    ] == []


def test_every_setting_that_going_live_names_exists():
    settings = {section: model.model_fields for section, model in integration.settings_models().items()}
    named = re.findall(rf"`({'|'.join(settings)})\.(\w+)`", PAGES[ROOT / "docs/going-live.md"])
    assert len(named) > 10
    assert [(section, name) for section, name in named if name not in settings[section]] == []


def test_the_librarians_page_has_every_kind_of_task_and_the_safeguards_page_every_kind_of_hold():
    titles = [danish for _, danish in catalogue("labels")["task"].values()]
    assert [each for each in titles if f"**{each}" not in PAGES[ROOT / "docs/bibliotekarer.md"]] == []
    kinds = {re.sub(r"^(notices.many_).*", r"\1…", name) for name in integration.hold_kinds()}
    assert [each for each in kinds if f"`{each}`" not in PAGES[ROOT / "docs/safeguards.md"]] == []


def test_the_manual_stays_short():
    written = [text for file, text in PAGES.items() if file.parent != write_reference.FOLDER]
    assert len(" ".join(written).split()) < 22_000


def test_the_performance_page_shows_the_recorded_results():
    assert page.PAGE.read_text() == page.text(), "run `python -m benchmarks.page`"
    assert page.CHART.read_text() == page.chart()


@pytest.mark.slow
def test_the_example_of_a_new_service_passes_its_test_and_the_house_rules(tmp_path):
    if (ROOT / "dags/cvr_refresh.py").exists():
        pytest.skip("the example has been added to this checkout")
    for name in ("plugins", "include", "dags", "tests"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    for name, text in EXAMPLE.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "tests/cvr",
        "tests/dags/test_house_rules.py",
        "tests/console/test_words.py",
        "-k",
        "refresh or has_its_danish or has_words or has_a_title",
    ]
    env = os.environ | {"PYTHONPATH": str(tmp_path / "plugins"), "PYTEST_ADDOPTS": ""}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stdout + done.stderr
    assert int(re.findall(r"(\d+) passed", done.stdout)[0]) >= 5, done.stdout
