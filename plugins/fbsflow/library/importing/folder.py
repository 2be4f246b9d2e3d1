"""The released home of `import_folder`."""

from fbsflow.library.importing._loading import import_folder

__all__ = ["import_folder"]
