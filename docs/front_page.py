"""A MkDocs hook that makes the README the front page of the manual's site."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add `index.md`. Links into `docs/` are made relative, and links to other files become plain text."""
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    inside = re.sub(r"\[([^\]]+)\]\((?!docs/|#|https?:)[^)]+\)", r"\1", readme).replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=inside))
    return files
