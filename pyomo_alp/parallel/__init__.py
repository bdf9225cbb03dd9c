"""Many tasks with one shared payload: in this process, on local processes or on a cluster."""

from pyomo_alp.parallel.pool import Lost, Pool
from pyomo_alp.parallel.progress import Progress

__all__ = ["Lost", "Pool", "Progress"]
