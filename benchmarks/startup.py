"""What the start-up hook costs, and what a second solve saves.

python -m benchmarks.startup
"""

import resource
import shutil
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# Another model pays for the imports. The kernels are then new to the process at the first solve.
SOLVE_AGAIN = """
import time
import pyomo.environ as pyo
from models import hot_rod, two_goal

def seconds(model):
    start = time.process_time()
    pyo.assert_optimal_termination(solver.solve(model))
    return time.process_time() - start

solver = pyo.SolverFactory("alp")
seconds(two_goal.build())
m = hot_rod.build()
starts = [(variable, variable.value) for variable in m.component_data_objects(pyo.Var)]
first = seconds(m)
m.silicon = 0.37
again = seconds(m)
m.silicon = 0.35
for variable, start in starts:
    variable.value = start
print(first, again, seconds(m))
"""


def environment(folder: Path, hooked: bool) -> Path:
    """A Python that borrows this one's libraries, and has no start-up file that runs code but the hook's."""
    venv.create(folder, symlinks=True)
    site = next(folder.glob("lib/python*/site-packages"))
    (site / "borrowed.pth").write_text(f"{sysconfig.get_path('purelib')}\n{ROOT}\n")
    if hooked:
        shutil.copy(ROOT / "_pyomo_alp_hook.py", site)
        shutil.copy(ROOT / "pyomo_alp.pth", site)
    return folder / "bin/python"


def cpu_seconds(python: Path, script: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([python, "-I", "-c", script], check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def hook_table() -> None:
    print("| Script | Without alp, ms | With alp, ms | Added |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        pythons = [environment(Path(folder, name), hooked) for name, hooked in [("without", False), ("with", True)]]
        for script, repeats in [("pass", 200), ("import pyomo.environ", 25)]:
            pairs = [[cpu_seconds(python, script) for python in pythons] for _ in range(repeats + 1)][1:]
            plain, hooked = (1000 * statistics.median(times) for times in zip(*pairs, strict=True))
            added = statistics.median(b / a for a, b in pairs) - 1
            print(f"| `{script}` | {plain:.1f} | {hooked:.1f} | {added:.1%} |")


def solve_again_table() -> None:
    outputs = [subprocess.check_output([sys.executable, "-c", SOLVE_AGAIN], cwd=ROOT, text=True) for _ in range(7)]
    medians = [statistics.median(map(float, times)) for times in zip(*map(str.split, outputs), strict=True)]
    labels = ["First", "After a Param changes", "After a Param changes, from the first start"]
    print("| Solve of the hot rod | ms | Share of the first |\n|---|--:|--:|")
    for label, seconds in zip(labels, medians, strict=True):
        print(f"| {label} | {1000 * seconds:.1f} | {seconds / medians[0]:.2f} |")


def main() -> None:
    hook_table()
    print()
    solve_again_table()


if __name__ == "__main__":
    main()
