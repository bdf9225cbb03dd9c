"""Set up a virtual environment in .venv, and run the example or the tests in it.

python3 run.py example            solve the hot rod and print its report
python3 run.py test [ARGUMENTS]   run the tests; the arguments go to pytest
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

# What each command installs, and the module that it runs.
COMMANDS = {"example": (".", "models.hot_rod"), "test": (".[dev]", "pytest")}
TEST_PROGRAMS = {"glpsol": "glpk-utils", "chromium": "chromium"}


def install(requirement: str) -> None:
    """Do nothing where the same pyproject.toml has been installed before."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{requirement}".encode()).hexdigest()
    stamp = ENVIRONMENT / f"installed-{digest[:16]}"
    if stamp.exists():
        return
    print(f"Installing {requirement} into {ENVIRONMENT} ...", file=sys.stderr, flush=True)
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    pip += [] if sys.dont_write_bytecode else ["--no-compile"]  # Python compiles what is used, which is far less
    if subprocess.call([*pip, "--editable", requirement], cwd=ROOT):
        sys.exit(f"pip failed; its message is above. Delete {ENVIRONMENT} to start afresh.")
    stamp.touch()


def main(command: str = "", *arguments: str) -> int:
    if command not in COMMANDS:
        sys.exit(__doc__)
    requirement, module = COMMANDS[command]
    install(requirement)
    missing = [package for program, package in TEST_PROGRAMS.items() if not shutil.which(program)]
    if command == "test" and missing:
        print(f"Some tests need programs that pip cannot give: apt-get install {' '.join(missing)}", file=sys.stderr)
    path = f"{PYTHON.parent}{os.pathsep}{os.environ.get('PATH', '')}"
    return subprocess.call([PYTHON, "-m", module, *arguments], cwd=ROOT, env={**os.environ, "PATH": path})


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
