"""One spelling for each level of a category."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache

from bayescate.data.encoding import TRUTH

_WHOLE = re.compile(r"(-?\d+)(?:[.,](?!000$)0+)?")  # 1.000 may be a thousand
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,3})?")


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None and "," not in text


@lru_cache(4096)
def level_key(text: str) -> str | Decimal:
    """What two spellings of a level share: 1, 1.0, 01 and true; or Kenya and KENYA."""
    if _NUMBER.fullmatch(text):
        return Decimal(text.replace(",", "."))
    folded = unicodedata.normalize("NFKC", text).strip().casefold().removesuffix(".")
    return Decimal(TRUTH[folded]) if folded in ("true", "false") else folded


def without_zero_decimals(levels: list[str]) -> list[str]:
    """Codes that went through floats, such as 2.0, as the whole numbers that they are."""
    if not all(_WHOLE.fullmatch(level) for level in levels if _NUMBER.fullmatch(level)):
        return levels
    return [whole[1] if (whole := _WHOLE.fullmatch(level)) else level for level in levels]


def slips(levels: Sequence[str], counts: Sequence[int]) -> dict[str, str]:
    """Words typed in another case or with a full stop, and the commonest spelling of each."""
    if len(set(map(level_key, levels))) == len(levels):
        return {}
    totals: Counter[str] = Counter()
    for level, count in zip(levels, counts, strict=True):
        # In short codes and in mixed case, as in Aa and AaBb, case may be what tells two levels apart.
        plain = level.islower() or level.isupper() or level.istitle() or level == level.capitalize()
        if len(level) > 3 and plain and not re.search(r"\d", level):
            totals[level] += count
    usual: dict[str | Decimal, str] = {}
    spelled = {level: usual.setdefault(level_key(level), level) for level, _ in totals.most_common()}
    return {level: spelling for level, spelling in spelled.items() if level != spelling}


def distinct_labels(labels: dict[str, str]) -> dict[str, str]:
    """Codes that share a label stay apart."""
    uses = Counter(labels.values())
    return {code: label if uses[label] == 1 else f"{label} ({code})" for code, label in labels.items()}


def as_known(values: Sequence[str], own: dict[str, str], earlier: dict[str, str], levels: Sequence[str]) -> list[str]:
    """Each value as the level that a model knows, be it written as its code or as its label."""
    exact, by_key = set(levels), {level_key(level): level for level in levels}
    labels = {level_key(code): label for code, label in earlier.items()}

    def known(value: str) -> str:
        # The file's own label says more than its code, which another file may give to another level.
        spellings = (
            [own[value], *([] if earlier else [value])]
            if value in own
            else [value, labels.get(level_key(value), value)]
        )
        found = (text if text in exact else by_key.get(level_key(text)) for text in spellings)
        return next(filter(None, found), spellings[0])

    return list(map(known, values))
