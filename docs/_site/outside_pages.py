"""Brings the README, the notebooks and the other pages that live outside docs/ into the site.

Links are written for the repository, so each is redirected to where its target is in the site.
"""

import os
import re
from pathlib import Path

from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parents[1]
ROOT, GENERATED = DOCS.parent, DOCS / "generated"
README = ROOT / "README.md"
COPIES = {
    **{ROOT / name: GENERATED / name.lower() for name in ("CHANGELOG.md", "CONTRIBUTING.md")},
    **{path: GENERATED / path.name for path in ROOT.glob("notebooks/*.ipynb")},
}
PLACES = COPIES | {README: DOCS / "index.md"}
ORIGINS = {place: origin for origin, place in PLACES.items()}
RELATIVE_LINK = re.compile(r"(?<=\]\()[\w./-]+\.\w+(?=[#)])")


def write_pages(pages: dict[Path, str], folder: Path) -> None:
    """Make the folder hold just these pages. An unchanged one is left alone, so that Sphinx does not read it again."""
    folder.mkdir(parents=True, exist_ok=True)
    for stale in {path for path in folder.iterdir() if path.is_file()} - set(pages):
        stale.unlink()
    for path, text in pages.items():
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")


def copy_pages(app: Sphinx) -> None:
    write_pages({place: origin.read_text(encoding="utf-8") for origin, place in COPIES.items()}, GENERATED)


def redirect_links(app: Sphinx, page: str, source: list[str]) -> None:
    place = Path(app.env.doc2path(page)).resolve()
    origin = ORIGINS.get(place, place)
    if origin == README:
        app.env.note_dependency(README)
        source[0] = README.read_text(encoding="utf-8")

    def redirected(link: re.Match[str]) -> str:
        target = (origin.parent / link[0]).resolve()
        return Path(os.path.relpath(PLACES.get(target, target), place.parent)).as_posix()

    source[0] = RELATIVE_LINK.sub(redirected, source[0])


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", copy_pages)
    app.connect("source-read", redirect_links)
    return {"parallel_read_safe": True}
