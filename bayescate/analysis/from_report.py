"""Lets a result offer plots and pages as methods, although `report` lies above it."""

import importlib
from collections.abc import Callable

from bayescate.data.aliases import Setting


class FromReport:
    """Offers the function of that name in a module of `report` as a method. Matplotlib loads on first use."""

    def __init__(self, module: str) -> None:
        self.module = f"bayescate.report.{module}"

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, result: object, owner: type) -> Callable[..., Setting]:
        return getattr(importlib.import_module(self.module), self.name).__get__(result, owner)
