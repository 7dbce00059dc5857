"""Prints the machine's topology, what this process may use, and where workers would be pinned."""

import argparse
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path

import pyhog
from harness import cli, document
from harness.document import Block, Heading, Table


def spans(cpus: Iterable[int]) -> str:
    """Such as "0-3,8", in the order given."""
    runs = [
        [cpu for _, cpu in run] for _, run in groupby(enumerate(cpus), lambda at: at[1] - at[0])
    ]
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else f"{run[0]}" for run in runs) or "none"


def _groups(groups: Sequence[Sequence[int]]) -> str:
    shown = " | ".join(
        spans(group) if len(spans(group)) < 25 else f"{spans(group[:3])},..."
        for group in groups[:8]
    )
    return shown + (" | ..." if groups[8:] else "")


def report(machine: pyhog.Topology, threads: int) -> list[Block]:
    parts = {
        "sockets": machine.sockets,
        f"NUMA nodes ({spans(machine.node_ids)})": machine.nodes,
        "L3 domains": machine.l3_domains,
        "core types, fastest first": machine.core_types,
        "cores": machine.cores,
    }
    shapes = Counter((c.level, c.size or 0, c.ways or 0, c.line or 0) for c in machine.caches)
    quota = "no CPU quota" if machine.quota is None else f"a quota of {machine.quota:g} CPUs"
    plans = {policy: machine.plan(threads, policy) for policy in ("socket", "spread")}
    return [
        Heading("Machine", 1),
        Table(
            ["part", "count", "CPUs"],
            [[name, str(len(groups)), _groups(groups)] for name, groups in parts.items()]
            + [["CPUs online", str(len(machine.cpus)), spans(machine.cpus)]],
            labels=3,
        ),
        Table(
            ["cache", "count", "KiB each", "ways", "line bytes"],
            [
                [f"L{level}", *(str(n or "n/a") for n in (count, size >> 10, ways, line))]
                for (level, size, ways, line), count in sorted(shapes.items())
            ],
        ),
        Heading("This process"),
        f"It may use CPUs {spans(machine.usable_cpus)} with {quota}, so "
        f"{machine.default_threads} threads can run at once.",
        Heading(f"Pinning {threads} threads"),
        *(
            f"{policy}: CPUs {spans(cpus)}, with memory on nodes "
            f"{spans(sorted({machine.memory_node[cpu] for cpu in cpus}))}."
            for policy, cpus in plans.items()
        ),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m harness.topology", description=__doc__)
    parser.add_argument("--threads", type=cli.count, help="to plan for (default: up to 10)")
    parser.add_argument("--root", type=Path, default="/", help="holds a copy of /sys and /proc")
    arguments = parser.parse_args()
    machine = pyhog.topology(arguments.root)
    print(document.as_text(report(machine, arguments.threads or min(10, machine.default_threads))))


if __name__ == "__main__":
    cli.run(main)
