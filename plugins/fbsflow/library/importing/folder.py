"""Keeps `import_folder` importable from this module too."""

from fbsflow.library.importing._loading import import_folder

__all__ = ["import_folder"]
