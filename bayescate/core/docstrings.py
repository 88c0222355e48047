"""Lets an argument that many classes or functions take be described once, and shown by each of them."""

import inspect
import re
from collections.abc import Callable, Iterable

# numpydoc's order, for the sections that we use.
SECTIONS = ("Parameters", "Attributes", "Returns", "Raises", "Warns", "See Also", "Notes", "References", "Examples")


def documented_like[Function: Callable[..., object]](*sources: object) -> Callable[[Function], Function]:
    """Describe the parameters that a function's docstring leaves out as the first of the sources that has them does."""

    def complete(function: Function) -> Function:
        if function.__doc__:
            known = _entries([*reversed(sources), function], "Parameters")
            wanted = (known[name] for name in inspect.signature(function).parameters if name in known)
            function.__doc__ = _with_section(function.__doc__, "Parameters", wanted)
        return function

    return complete


def inherit_fields(kind: type, root: type) -> None:
    """Add the parameters and attributes of the bases from `root` on. Theirs come first, as a dataclass's fields do."""
    family = [base for base in reversed(kind.__mro__) if issubclass(base, root)]
    if kind.__doc__:
        for section in ("Parameters", "Attributes"):
            kind.__doc__ = _with_section(kind.__doc__, section, _entries(family, section).values())


def _sections(docstring: str) -> dict[str, str]:
    """By heading. The opening text has none."""
    parts = ["", *re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.cleandoc(docstring), flags=re.MULTILINE)]
    return {heading: text.strip("\n") for heading, text in zip(parts[::2], parts[1::2], strict=True)}


def _entries(documented: Iterable[object], section: str) -> dict[str, str]:
    """Each name's entry, from the last docstring that has one. Several names may share an entry."""
    entries: dict[str, str] = {}
    for one in documented:
        for entry in re.findall(r"^\S.*(?:\n+ .*)*", _sections(one.__doc__ or "").get(section, ""), re.MULTILINE):
            entries |= dict.fromkeys(entry.splitlines()[0].partition(" :")[0].lstrip("*").split(", "), entry)
    return entries


def _with_section(docstring: str, section: str, entries: Iterable[str]) -> str:
    sections = _sections(docstring) | {section: "\n".join(dict.fromkeys(entries))}
    opening, order = sections.pop(""), dict.fromkeys([*SECTIONS, *sections])
    parts = (f"{name}\n{'-' * len(name)}\n{sections[name]}" for name in order if sections.get(name))
    return "\n\n".join([opening, *parts]) + "\n"
