"""MkDocs hooks that put CONTRIBUTING.md and the published figures on the site.

Both lie outside docs/. The pages link to them by their paths in the repository, so that they read
well there too.
"""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

_ROOT = Path(__file__).resolve().parent.parent
_LINKS = {
    "](../outputs/published/": "](published/",
    "](../CONTRIBUTING.md": "](contributing.md",
    "](docs/": "](",
}


def on_files(files: Any, config: Any) -> Any:
    """Add the files from outside docs/."""
    published = (path for path in (_ROOT / "outputs/published").rglob("*") if path.is_file())
    places = {path.relative_to(_ROOT / "outputs").as_posix(): path for path in published}
    for place, path in {**places, "contributing.md": _ROOT / "CONTRIBUTING.md"}.items():
        files.append(File.generated(config, place, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Point links at those files' places on the site."""
    for in_repository, on_site in _LINKS.items():
        markdown = markdown.replace(in_repository, on_site)
    return markdown
