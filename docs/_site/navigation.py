"""The site's menus. They are kept out of the pages, so that those read as plain Markdown in the repository."""

from sphinx.application import Sphinx

# For each page that heads a menu, its entries under each caption.
MENUS = {
    "index": {
        "": [
            "Tutorial <generated/0_tutorial>",
            "guides",
            "notebooks",
            "methods",
            "reference/python",
            "generated/changelog",
            "generated/contributing",
        ]
    },
    "guides": {
        "Before you fit": ["terms", "assumptions", "choosing", "migrating"],
        "Your kind of study": [
            *("trials", "observational", "clusters", "arms", "doses", "instruments", "survival", "counts"),
            "designs",
        ],
        "After the fit": ["comparing", "summaries", "explaining", "decisions", "sensitivity", "report"],
        "Tools": ["command", "files", "pymc", "scikit-learn", "scaling"],
    },
    "notebooks": {"": ["generated/[1-9]_*", "generated/[1-9][0-9]_*"]},
    "methods": {
        "": [
            *(f"methods/{name}" for name in ("averages", "learners", "treatments", "compliers", "censoring")),
            *("methods/validation", "sampler", "benchmarks"),
        ]
    },
    "reference/python": {"": ["flags", "input", "saved-fits"], "Python": ["/generated/api/*"]},
    "generated/contributing": {"": ["/architecture", "/testing"]},
}


def add_menus(app: Sphinx, page: str, source: list[str]) -> None:
    for caption, entries in MENUS.get(page, {}).items():
        options = [":hidden:", ":glob:", *[f":caption: {caption}"] * bool(caption)]
        source[0] += "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_menus, priority=900)
    return {"parallel_read_safe": True}
