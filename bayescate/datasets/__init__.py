"""The paper's two studies and its simulations."""

from bayescate.datasets._simulation import simulation
from bayescate.datasets._studies import microcredit, pension_401k
from bayescate.datasets._study import Study

__all__ = ["Study", "microcredit", "pension_401k", "simulation"]
