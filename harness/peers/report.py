"""The comparisons as tables and a figure."""

import statistics
from pathlib import Path

from harness import estimates, machine, plotting, problem
from harness.document import Block, Heading, Image, Table
from harness.estimates import Estimate
from harness.peers import accuracy
from harness.peers.fits import TARGET, cheapest
from harness.records import Record


def _seconds(runs: list[Record]) -> Estimate | None:
    done = [run["seconds"] for run in runs if "seconds" in run]
    return estimates.mean(done) if done else None


def _ratio(above: Estimate | None, below: Estimate | None) -> str:
    return f"{estimates.ratio(above, below):.2f}" if above and below else "n/a"


def _megabytes(runs: list[Record]) -> str:
    known = [run["extra_bytes"] for run in runs if run.get("extra_bytes") is not None]
    return "n/a" if not known else f"{max(known) / 1e6:,.0f}" if max(known) >= 1e6 else "under 1"


def _epoch_tables(record: Record) -> list[Block]:
    threads, speed, scaling, notes = record["threads"], [], [], []
    for each in record["epochs"]:
        runs = {name: [run[name] for run in each["runs"]] for name in each["runs"][0]}
        time = {name: _seconds(samples) for name, samples in runs.items()}
        ours, labels = time[f"B10 x{threads}"], [each["problem"]["name"], each["problem"]["dtype"]]
        milliseconds = f"{ours * 1000:.0f}" if ours else "n/a"
        speed.append(
            [
                *labels,
                milliseconds,
                _ratio(time["sklearn"], ours),
                _ratio(ours, time["floor"]),
                _megabytes(runs[f"B10 x{threads}"]),
            ]
        )
        speedups = (_ratio(time[f"B{batch} x1"], time[f"B{batch} x{threads}"]) for batch in (1, 10))
        scaling.append([*labels, *speedups])
        notes += [
            f"n/a: {name} was {run['failure']}."
            for name in runs
            for run in runs[name]
            if "failure" in run
        ]
    return [
        Heading("An epoch of solve"),
        f"On {threads} threads, with B = 10 and averaging on. scikit-learn's SGD averages too, and "
        "has one thread. The floor is the same threads only reading the same bytes, in order.",
        Table(
            ["data", "type", "epoch ms", "scikit-learn / ours", "ours / floor", "extra MB"],
            speed,
            2,
        ),
        Table(["data", "type", f"speedup on {threads}, B = 1", "B = 10"], scaling, 2),
        *dict.fromkeys(notes),
    ]


def _timed_runs(solver: Record) -> list[Record]:
    found = cheapest(solver["search"])
    return solver["repeats"] or ([found] if found else [])


def _solver_row(solver: Record, ours: Estimate | None) -> list[str]:
    runs = _timed_runs(solver)
    name, seconds = f"{solver['name']} {solver['version'] or ''}", _seconds(runs)
    if seconds:
        single = next(
            (
                f"{run['seconds']:.2f}" + "!" * (run["gap"] > TARGET)
                for run in solver["float32"]
                if "gap" in run
            ),
            "n/a",
        )
        worst = max(run["gap"] for run in runs if "gap" in run)
        ratio = "1" if solver["name"] == "pyhog" else _ratio(seconds, ours)
        return [name, f"{seconds:.2f}", ratio, f"{worst:.0e}", _megabytes(runs), single]
    gaps = [attempt["gap"] for attempt in solver["search"] if "gap" in attempt]
    return [
        name,
        "n/a",
        "n/a",
        f"{min(gaps):.0e}" if gaps else "n/a",
        _megabytes(solver["search"]),
        "n/a",
    ]


def _fit_table(each: Record) -> list[Block]:
    ours = _seconds(_timed_runs(each["solvers"][0]))
    solvers = sorted(
        each["solvers"],
        key=lambda solver: (_seconds(_timed_runs(solver)) or Estimate(1e9, None)).value,
    )
    failures = [
        f"{solver['name']}: {solver['search'][0]['failure']}."
        for solver in solvers
        if "failure" in solver["search"][0]
    ]
    return [
        Heading(f"Fitting {each['problem']['name']}, {each['problem']['loss']} loss"),
        f"{problem.describe(each['problem'])}. One fit may take up to {each['limit']:.0f} s.",
        Table(
            ["solver", "seconds", "over pyhog", "gap", "extra MB", "float32 s"],
            [_solver_row(solver, ours) for solver in solvers],
        ),
        *([" ".join(failures)] if failures else []),
    ]


def _threads_table(fits: list[Record], threads: int) -> list[Block]:
    rows = []
    for each in (each for each in fits if each.get("one_thread")):
        runs = [run for run in _timed_runs(each["solvers"][0]) if "cpu_seconds" in run]
        shares = [run["caller_cpu_seconds"] / run["cpu_seconds"] for run in runs]
        rows.append(
            [
                each["problem"]["name"],
                each["problem"]["loss"],
                _ratio(_seconds(each["one_thread"]), _seconds(runs)),
                f"{statistics.median(shares):.1%}" if shares else "n/a",
            ]
        )
    blocks: list[Block] = [
        Heading("fit against threads"),
        "The serial share is the calling thread's part of the CPU time. It does all that the "
        "workers do not, and sleeps while they run.",
        Table(["data", "loss", f"speedup on {threads}", "serial share"], rows, 2),
    ]
    return blocks if rows else []


def _draw(fits: list[Record], path: Path) -> None:
    figure, panels = plotting.panels(len(fits), most_across=3)
    names = list(dict.fromkeys(solver["name"] for each in fits for solver in each["solvers"]))
    for axes, each in zip(panels, fits, strict=True):
        for solver in each["solvers"]:
            number, ours = names.index(solver["name"]), solver["name"] == "pyhog"
            attempts = sorted(
                (a for a in solver["repeats" if ours else "search"] if "gap" in a),
                key=lambda a: a["effort"],
            )
            if attempts:
                axes.plot(
                    [attempt["seconds"] for attempt in attempts],
                    [min(max(attempt["gap"], 1e-7), 10) for attempt in attempts],
                    marker="*" if ours else "os"[number > 7],
                    markersize=11 if ours else 3,
                    linestyle="none" if ours else ("-", "--")[number > 7],
                    linewidth=1,
                    color=plotting.COLOURS[number if number < 8 else 1 + (number - 8) % 7],
                    label=solver["name"].replace("scikit-learn", "sklearn"),
                )
        axes.axhline(TARGET, color=plotting.COLOURS[-1], linewidth=1, linestyle=":")
        axes.set(yscale="log", xlabel="seconds", ylabel="relative gap", ylim=(5e-8, 20))
        plotting.plain_log_x(axes)
        plotting.title(axes, f"{each['problem']['name']}, {each['problem']['loss']}")
    plotting.save(figure, path)


def _growth(each: Record) -> str:
    tenth, whole = ([run[size] for run in each["runs"]] for size in ("tenth", "all"))
    return (
        f"On {problem.describe(each['problem'])}, fit takes "
        f"{_ratio(_seconds(whole), _seconds(tenth))} "
        f"times as long as on a tenth of the rows, with {_megabytes(whole)} MB of extra memory."
    )


def _reading(files: list[Record]) -> list[Block]:
    rows = []
    for each in files:
        ours, theirs = (
            [run[name] for run in each["runs"] if name in run] for name in ("pyhog", "sklearn")
        )
        seconds, peak = _seconds(ours), max(run.get("extra_bytes") or 0 for run in ours)
        rows.append(
            [
                f"{each['file_bytes'] / 1e6:.0f}",
                f"{each['file_bytes'] / 1e6 / seconds.value:.0f}" if seconds else "n/a",
                _ratio(_seconds(theirs), seconds),
                f"{peak / each['problem']['bytes']:.2f}" if peak else "n/a",
            ]
        )
    header = ["file MB", "pyhog MB/s", "load_svmlight_file / ours", "peak memory / arrays"]
    return [
        Heading("Reading LIBSVM"),
        Table(header, rows, labels=0),
        "Rows of RCV1's shape, with 16 digits a value.",
    ]


def _pipelines(each: Record) -> list[Block]:
    runs = {name: [run[name] for run in each["runs"]] for name in each["runs"][0]}
    larger, ours = runs.pop("ten times"), _seconds(runs["pyhog"])
    rows = [
        [
            name,
            f"{seconds:.2f}",
            "1" if name == "pyhog" else _ratio(seconds, ours),
            f"{max(run['gap'] for run in its if 'gap' in run):.0e}",
            _megabytes(its),
        ]
        if (seconds := _seconds(its))
        else [f"{name}: {its[0]['failure']}", *["n/a"] * 4]
        for name, its in runs.items()
    ]
    solvers = ", ".join(
        f"{name} {found['seconds']:.2f}" if (found := cheapest(search)) else f"{name} n/a"
        for name, search in each["searches"].items()
    )
    versions = " and ".join(f"{name} {version}" for name, version in each["versions"].items())
    return [
        Heading("From a CSV file to a saved model"),
        f"{problem.describe(each['problem'])}, from {each['file_bytes'] / 1e6:.0f} MB of text. The "
        f"others are {versions}: read_csv of only the columns needed, OneHotEncoder, and the "
        "fastest solver at the least effort that reaches a gap of 1e-4.",
        Table(["pipeline", "seconds", "over pyhog", "gap", "extra MB"], rows),
        f"Seconds for each solver alone, n/a if it did not get there in time: {solvers}.",
        f"With the rows ten times over, pyhog takes {_ratio(_seconds(larger), ours)} times as "
        f"long, and {_megabytes(larger)} MB.",
    ]


def _dask(each: Record) -> list[Block]:
    def runs_of(name: str, partitions: int) -> list[Record]:
        wanted = {"name": name, "partitions": partitions}.items()
        return [run for run in each["runs"] if wanted <= run.items()]

    def figures(runs: list[Record]) -> list[str]:
        rounds = statistics.median_high(run["rounds"] for run in runs)
        gap = max(run["gap"] for run in runs)
        return [f"{_seconds(runs):.1f}", str(rounds), f"{gap:.0e}"]

    ours, solvers, scaling = runs_of("pyhog", each["partitions"]), [], []
    if ours:
        solvers.append(["pyhog", *figures(ours), "1"])
    for name, search in each["searches"].items():
        gaps = [attempt["gap"] for attempt in search if "gap" in attempt]
        if found := cheapest(search):
            runs = runs_of(name, each["partitions"]) or [found]
            solvers.append([name, *figures(runs), _ratio(_seconds(runs), _seconds(ours))])
        else:
            solvers.append([name, "n/a", "n/a", f"{min(gaps):.0e}" if gaps else "n/a", "n/a"])
    for count in sorted({run["partitions"] for run in each["runs"] if run.get("name") == "pyhog"}):
        runs = runs_of("pyhog", count)
        traffic = sum(run["bytes"] for run in runs) / sum(run["rounds"] for run in runs)
        scaling.append([str(count), *figures(runs), f"{traffic / 1e3:,.0f}" if traffic else "n/a"])
    failures = [
        f"{name}: {runs[-1]['failure']}."
        for name, runs in ({"the timed runs": each["runs"]} | each["searches"]).items()
        if "failure" in runs[-1]
    ]
    differences = "; ".join(f"{name} ({how})" for name, how in each["differs"].items() if how)
    return [
        Heading("On a Dask cluster"),
        f"{problem.describe(each['problem'])}, in the file's order and {each['partitions']} "
        f"partitions, already on {each['workers']} worker processes of one thread. Dask is "
        f"{each['versions']['dask']}, and dask-ml {each['versions']['dask-ml'] or 'is absent'}. A "
        "round is one wait for the workers. Seconds are n/a where no fit within "
        f"{each['limit']} s reached 1e-4. Objectives that differ: {differences}.",
        Table(["solver", "seconds", "rounds", "gap", "over pyhog"], solvers),
        *([" ".join(failures)] if failures else []),
        "pyhog by partitions. The traffic is all that crossed loopback, Dask's own included.",
        Table(["partitions", "seconds", "rounds", "gap", "kB a round"], scaling, labels=0),
    ]


BREADTH = (
    "Ordinary calls of each kind",
    "Whole calls, to a relative gap of 1e-4; all but RCV1 on generated data. Each peer gets its "
    "loosest tolerance that reaches it; pyhog gets its defaults, and a ! if it fell short.",
)
FORMULAS = (
    "Formulas with standard errors",
    "Whole calls from a data frame, with two or three absorbed factors and clustered errors; or "
    "for the tariff, with three splines, an interaction, an offset and robust errors. Each peer "
    "gets its loosest tolerance at which a slope and its error are within a twentieth of an error "
    "of pyhog's.",
)


def _breadth(calls: list[Record], words: tuple[str, str] = BREADTH) -> list[Block]:
    rows, notes = [], []
    for each in calls:
        name, first, ours = (
            ": ".join(each[part] for part in ("group", "name") if part in each),
            each["pyhog"][0],
            _seconds(each["pyhog"]),
        )
        timed = {
            rival: found for rival, runs in each["rivals"].items() if (found := _seconds(runs))
        }
        fastest = min(timed, key=lambda rival: timed[rival].value, default="none")
        is_right = first.get("converged") and first.get("gap", 0) <= TARGET
        rows.append(
            [
                name,
                "{:,} x {:,}".format(*each["shape"]),
                fastest,
                f"{1000 * ours.value:,.1f}" if ours else "n/a",
                _ratio(timed.get(fastest), ours) + " !" * (not is_right),
            ]
        )
        if failed := [
            f"{solver}, {runs[-1]['failure']}"
            for solver, runs in (each["rivals"] | {"pyhog": each["pyhog"]}).items()
            if "failure" in runs[-1]
        ]:
            notes.append(f"{name} ({'; '.join(failed)})")
    return [
        Heading(words[0]),
        words[1],
        Table(["call", "shape", "fastest peer", "pyhog ms", "peer / pyhog"], rows, 3),
        *(
            [f"Not timed, with a limit of a few times the fastest: {'. '.join(notes)}."]
            if notes
            else []
        ),
    ]


def report(record: Record, folder: Path) -> list[Block]:
    """Draws the figure into the folder."""
    blocks: list[Block] = [
        Heading("pyhog beside other libraries", 1),
        f"Machine: {machine.describe(record['machine'])}. ± is a standard error over repeats.",
        *(f"{name}: absent; pass --{name} with a copy of it." for name in record["absent"]),
        *(_epoch_tables(record) if record["epochs"] else []),
    ]
    if fits := record["fits"]:
        _draw(fits, folder / "gap-against-time.png")
        differences = {
            solver["name"]: solver["differs"] for each in fits for solver in each["solvers"]
        }
        blocks += [
            Heading("Time to a relative gap of 1e-4"),
            "Each peer gets the least effort that reaches the target; pyhog gets its defaults. "
            "Seconds are n/a where no fit within the limit reached it; the gap is then the best "
            "seen. Only pyhog and the fastest peer are run on float32, with ! if they then miss.",
            "Objectives that differ: "
            + ("; ".join(f"{name} ({how})" for name, how in differences.items() if how) or "none")
            + ".",
            Image(
                folder / "gap-against-time.png", "Relative gap against time, clipped at 1e-7 and 10"
            ),
            *(block for each in fits for block in _fit_table(each)),
            *_threads_table(fits, record["threads"]),
        ]
    blocks += _breadth(record["breadth"]) if record.get("breadth") else []
    blocks += _breadth(record["formulas"], FORMULAS) if record.get("formulas") else []
    blocks += accuracy.blocks(record["accuracy"]) if record.get("accuracy") else []
    blocks += _reading(record["reading"]) if record.get("reading") else []
    blocks += [block for each in record.get("tables", []) for block in _pipelines(each)]
    blocks += [block for each in record.get("dask", []) for block in _dask(each)]
    return blocks + [
        block
        for each in record["growth"]
        for block in (Heading("Ten times the rows"), _growth(each))
    ]
