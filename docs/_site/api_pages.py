"""Makes a page for every public name, and links to it wherever a page has that name as code."""

import inspect
from importlib import import_module

from docutils import nodes
from outside_pages import GENERATED, write_pages
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import bayescate

# Users get these from calls, and never import them.
RETURNED = {
    "Blend": "bayescate.analysis.blend",
    "Comparison": "bayescate.analysis.comparison",
    "Diagnosis": "bayescate.bayes.posterior.diagnostics",
    "Policy": "bayescate.analysis.decisions.policy",
    "Sensitivity": "bayescate.analysis.confounding.sensitivity",
}
PATHS = {
    **{name: f"bayescate.{name}" for name in bayescate.__all__ if name != "datasets"},
    **{f"datasets.{name}": f"bayescate.datasets.{name}" for name in bayescate.datasets.__all__},
    **{name: f"{module}.{name}" for name, module in RETURNED.items()},
}


def page_of(name: str, path: str) -> str:
    module, _, member = path.rpartition(".")
    lines = [name, "=" * len(name), "", f".. currentmodule:: {module}", ""]
    if not inspect.isclass(value := getattr(import_module(module), member)):
        return "\n".join([*lines, f".. autofunction:: {member}", ""])
    # The members that other libraries' base classes bring are in those libraries' manuals.
    foreign = {base.__name__ for base in value.__mro__ if not base.__module__.startswith("bayescate")}
    routing = [name for name in dir(value) if name.startswith("set_") and name.endswith("_request")]
    options = [":members:", f":inherited-members: {', '.join(sorted(foreign))}"]
    options += [f":exclude-members: {', '.join(routing)}"] * bool(routing)
    # An empty signature hides the arguments of a class that users do not call.
    return "\n   ".join(["\n".join([*lines, f".. autoclass:: {member}{'()' * (name in RETURNED)}"]), *options]) + "\n"


def make_pages(app: Sphinx) -> None:
    folder = GENERATED / "api"
    # `policy` and `Policy` must not share a file where names ignore case.
    files = {name: f"{name.lower()}{'-result' * (name in RETURNED)}.rst" for name in PATHS}
    write_pages({folder / files[name]: page_of(name, path) for name, path in PATHS.items()}, folder)


def link_names(app: Sphinx, page: nodes.document) -> None:
    for code in list(page.findall(nodes.literal)):
        path = PATHS.get(code.astext().removeprefix("bc."))
        if path and not isinstance(code.parent, nodes.reference | nodes.title | pending_xref):
            code.replace_self(pending_xref("", code.deepcopy(), refdomain="py", reftype="obj", reftarget=path))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", make_pages)
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
