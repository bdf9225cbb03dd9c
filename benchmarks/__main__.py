"""Rerun the published figures.

python -m benchmarks [TOPIC ...] [--nl FOLDER ...]

Each topic runs in a process of its own and prints its tables. `--nl` gives folders of .nl files to the topics that
take them.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent


def topics() -> dict[str, bool]:
    """Each topic, and whether it takes folders."""
    sources = {path.stem: path.read_text("utf-8") for path in sorted(HERE.glob("[a-z]*.py"))}
    return {name: "sweep.parser(" in source for name, source in sources.items() if "\ndef main(" in source}


def main() -> int:
    known = topics()
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__.splitlines()[0])
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=f"default: all of {', '.join(known)}")
    parser.add_argument("--nl", nargs="+", type=Path, default=[], metavar="FOLDER", help="folders of .nl files")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.topics if name not in known]:
        parser.error(f"there is no topic {unknown[0]!r}. Choose from {', '.join(known)}")
    failed = []
    for name in arguments.topics or known:
        print(f"# {name}\n", flush=True)
        started, folders = time.monotonic(), [folder.resolve() for folder in arguments.nl] if known[name] else []
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *folders], cwd=HERE.parent).returncode:
            failed.append(name)
        print(f"\n({time.monotonic() - started:.0f} s)\n", flush=True)
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
