"""Writes the measured part of docs/performance.md, and its chart, from benchmarks/results/."""

import json
import math
from html import escape
from pathlib import Path
from statistics import mode
from typing import Any

RESULTS = Path(__file__).parent / "results"
PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
CHART = PAGE.parent / "images" / "performance.svg"
MARK = "<!-- `make bench` writes what follows. -->"

_ROW, _LABELS, _BARS = 22, 470, 330
_SMALLEST, _LARGEST = 0.5, 100


def results() -> list[Any]:
    return [json.loads(file.read_text(encoding="utf-8")) for file in sorted(RESULTS.glob("*.json"))]


def text() -> str:
    usual = mode(result["hardware"] for result in results())
    lines = [PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK, "", f"The machine: {usual}."]
    for result in results():
        lines += ["", f"## {result['title']}", "", result["method"], ""]
        lines += ["| Figure | Measured | Target |", "|---|--:|---|"]
        for figure in result["figures"]:
            verdict = (
                f"{figure['target']}: {'met' if figure['met'] else '**missed**'}" if figure["target"] else ""
            )
            lines.append(f"| {figure['name']} | {_number(figure)} {figure['unit']} | {verdict} |")
        machine = "" if result["hardware"] == usual else f" {result['hardware']};"
        when = f"on {result['measured_on']};{machine} load average {result['load_average']}"
        lines += ["", f"`{result['command']}` {when}."]
    return "\n".join(lines) + "\n"


def chart() -> str:
    """Every ratio that has a target, as a bar on a logarithmic scale with a tick at its target."""
    shapes, y = [], 30
    for result in results():
        ratios = [each for each in result["figures"] if each["unit"] == "times" and each["target"]]
        if ratios:
            y += _ROW + 6
            shapes.append(f'<text x="10" y="{y}" font-weight="bold">{escape(result["title"])}</text>')
        for figure in ratios:
            y += _ROW
            target = _x(float(figure["target"].split()[-1]))
            colour = (
                "#b3261e" if not figure["met"] else "#2f7d5b" if "least" in figure["target"] else "#4a76a8"
            )
            shapes += [
                f'<text x="{_LABELS - 8}" y="{y}" text-anchor="end">{escape(figure["name"][:76])}</text>',
                f'<rect x="{_LABELS}" y="{y - 11}" width="{_x(figure["value"]) - _LABELS}" height="14" '
                f'fill="{colour}"/>',
                f'<path d="M{target} {y - 14}v20" stroke="#111" stroke-width="2"/>',
                f'<text x="{_LABELS + _BARS + 10}" y="{y}">{_number(figure)}× ({figure["target"]})</text>',
            ]
    grid = [
        f'<path d="M{_x(at)} 34V{y + 8}" stroke="#ddd"/>'
        f'<text x="{_x(at)}" y="26" text-anchor="middle">{at}×</text>'
        for at in (1, 2, 5, 10, 20, 50, 100)
    ]
    size = f'width="{_LABELS + _BARS + 150}" height="{y + 20}"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">'
    return "\n".join([opening, f'<rect {size} fill="#fff"/>', *grid, *shapes, "</svg>", ""])


def write() -> None:
    PAGE.write_text(text(), encoding="utf-8")
    CHART.write_text(chart(), encoding="utf-8")


def _x(ratio: float) -> int:
    shown = min(max(ratio, _SMALLEST * 1.05), _LARGEST)
    return _LABELS + round(_BARS * math.log(shown / _SMALLEST) / math.log(_LARGEST / _SMALLEST))


def _number(figure: Any) -> str:
    value = figure["value"]
    if figure["met"] is False:  # Rounded, a near miss would look like its target.
        return f"{value:,g}"
    return f"{value:,.0f}" if value >= 100 or value == int(value) else f"{value:.3g}"


if __name__ == "__main__":
    write()
