"""Lets fits that were pickled by release 0.1.0 give the numbers that they gave then."""

# What that release did, for each class's attributes that its pickles lack.
_AS_RELEASED: dict[str, dict[str, object]] = {
    "Stages": {"recalibrates": False, "allows_for_skew": False},
    "Refits": {"quantiles": "linear"},
}


class Upgraded:
    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(_AS_RELEASED[type(self).__name__] | state)
