"""Warnings that point at the user's line, and the wording that messages share."""

import contextlib
import functools
import math
import warnings
from collections.abc import Iterable
from pathlib import Path

# Our context managers and cached properties are called through these modules. Python 3.12 matches no whole file name.
_NOT_THE_USERS = (
    str(Path(__file__).parents[1]),
    *(str(one.__file__).removesuffix(".py") for one in (contextlib, functools)),
)


class BayescateWarning(UserWarning):
    """A result may mislead: chains have not converged, overlap is poor, or data was not used as given.

    Every warning of this package has this class, and says what to do.

    Examples
    --------
    To make a script stop at any of them:

    >>> import warnings
    >>> import bayescate as bc
    >>> warnings.simplefilter("error", bc.BayescateWarning)
    """


def warn(message: str) -> None:
    warnings.warn(message, BayescateWarning, skip_file_prefixes=_NOT_THE_USERS)


def listing(items: Iterable[object], most: int = 6) -> str:
    shown = [repr(str(item)) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def counted(count: int, noun: str = "row") -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def number(value: float) -> str:
    """About three significant digits, with no exponent for ordinary sizes."""
    if not math.isfinite(value):
        return "\N{EN DASH}" if math.isnan(value) else "∞" if value > 0 else "-∞"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}".rstrip(".") if value else "0"


def percent(share: float, decimals: int = 0) -> str:
    """Never rounded to none or to all."""
    step = 10.0**-decimals
    if 0 < 100 * share < step / 2:
        return f"under {step:g}%"
    return f"over {100 - step:g}%" if 100 - step / 2 <= 100 * share < 100 else f"{share:.{decimals}%}"


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices, 20)}, not {value!r}.")


def require_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def require_share(name: str, value: float, most: float = 1.0) -> None:
    if not (0 < value < 1 and value <= most):
        raise ValueError(f"{name} must be between 0 and {most:g}, not {value!r}. Give a share, not a percentage.")
