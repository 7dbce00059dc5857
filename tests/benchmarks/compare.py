"""`make bench-compare`. Noise only ever slows a run, so a slowdown counts only if it lasts."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

TRIES = 5


def median_times(path):
    return {
        each["fullname"]: each["stats"]["median"]
        for each in json.loads(path.read_text())["benchmarks"]
    }


def lasting_slowdowns(saved, measure, allowed):
    """Times over the saved ones. `measure` times the benchmarks that it is given, or else all."""
    slow = {}
    for _ in range(TRIES):
        times = measure(list(slow))
        ratios = {name: times[name] / saved[name] for name in times.keys() & saved.keys()}
        if not ratios:
            sys.exit("the saved run has none of these benchmarks; run `make bench`")
        slow = {name: min(r, slow.get(name, r)) for name, r in ratios.items() if r > 1 + allowed}
        if not slow:
            break
    return slow


def main(allowed, *options):
    runs = list(Path(".benchmarks").glob("*/*.json"))
    if not runs:
        sys.exit("run `make bench` first")

    def measure(names):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "run.json")
            pytest = [sys.executable, "-m", "pytest", *options, f"--benchmark-json={path}"]
            if subprocess.run([*pytest, *(names or ["tests/benchmarks"])]).returncode:
                sys.exit("the benchmarks failed")
            return median_times(path)

    saved = median_times(max(runs, key=lambda path: path.stat().st_mtime))
    slow = lasting_slowdowns(saved, measure, float(allowed.removesuffix("%")) / 100)
    for name, ratio in sorted(slow.items()):
        print(f"{name.partition('::')[2]} takes {ratio:.2f} times as long")
    print(f"{len(slow) or 'No'} benchmarks are over {allowed} slower than in the saved run.")
    sys.exit(bool(slow))


if __name__ == "__main__":
    main(*sys.argv[1:])
