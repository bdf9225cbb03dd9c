"""Importing this module imports SciPy's top level, and no more of it.

Pyomo watches for `import scipy` and then imports scipy.stats, .integrate and .spatial too, which takes far longer than
solving a small model. Loaded from its own spec, SciPy passes unseen, and Pyomo imports those parts if it needs them.
"""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec

if "scipy" not in sys.modules and (spec := PathFinder.find_spec("scipy")) and spec.loader:
    sys.modules["scipy"] = module_from_spec(spec)
    try:
        spec.loader.exec_module(sys.modules["scipy"])
    except BaseException:
        del sys.modules["scipy"]
        raise
