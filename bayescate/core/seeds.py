"""Random streams named by their purpose, so that results do not depend on the order of the work."""

import zlib

import numpy as np

from bayescate.data.aliases import Seed


def root_seed(random_state: Seed) -> int:
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if isinstance(random_state, int | np.integer) and random_state >= 0:
        return int(random_state)
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    raise ValueError(f"random_state must be None, a whole number from 0 or a NumPy generator, not {random_state!r}.")


def stream(seed: int, *purpose: object) -> np.random.Generator:
    return np.random.default_rng([seed, *(zlib.crc32(str(part).encode()) for part in purpose)])


def derive(seed: int, *purpose: object) -> int:
    return int(stream(seed, *purpose).integers(2**31))
