"""Loads a library's export into schema `library`: all of it, or none of it."""

from fbsflow.library.importing._arrival import awaited
from fbsflow.library.importing._draft import draft_mapping
from fbsflow.library.importing._history import clean_up, history
from fbsflow.library.importing._loading import import_folder
from fbsflow.library.importing.report import (
    Counts,
    ImportRefusedError,
    Problem,
    Progress,
    Report,
    Watcher,
    now_and_then,
)

__all__ = [
    "Counts",
    "ImportRefusedError",
    "Problem",
    "Progress",
    "Report",
    "Watcher",
    "awaited",
    "clean_up",
    "draft_mapping",
    "history",
    "import_folder",
    "now_and_then",
]
