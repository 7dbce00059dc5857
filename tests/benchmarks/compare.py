"""`make bench-compare`. A machine's speed drifts by more than a slowdown, so the code that
`make bench` kept is timed again, in turn with today's, and a slowdown counts only if it lasts."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

TRIES = 6


def median_times(folder, options, names):
    """Of those benchmarks, or else all, on the code in the folder."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "run.json")
        pytest = [sys.executable, "-m", "pytest", *options, f"--benchmark-json={path}"]
        if subprocess.run([*pytest, *(names or ["tests/benchmarks"])], cwd=folder).returncode:
            sys.exit("the benchmarks failed")
        found = json.loads(path.read_text())["benchmarks"]
    return {each["fullname"]: each["stats"]["median"] for each in found}


def lasting_slowdowns(measure_kept, measure, allowed):
    """The least ratio of times, for each benchmark that was too slow at every try."""
    slow = {}
    for _ in range(TRIES):
        kept, times = measure_kept(list(slow)), measure(list(slow))
        ratios = {name: times[name] / kept[name] for name in times.keys() & kept.keys()}
        if not ratios:
            sys.exit("the kept code has none of these benchmarks; run `make bench`")
        slow = {name: min(r, slow.get(name, r)) for name, r in ratios.items() if r > 1 + allowed}
        if not slow:
            break
    return slow


def main(kept, allowed, *options):
    if not Path(kept).is_dir():
        sys.exit("run `make bench` first, on the code to compare with")
    measures = (partial(median_times, folder, options) for folder in (kept, "."))
    slow = lasting_slowdowns(*measures, float(allowed.removesuffix("%")) / 100)
    for name, ratio in sorted(slow.items()):
        print(f"{name.partition('::')[2]} takes {ratio:.2f} times as long")
    print(f"{len(slow) or 'No'} benchmarks are over {allowed} slower than on the kept code.")
    sys.exit(bool(slow))


if __name__ == "__main__":
    main(*sys.argv[1:])
