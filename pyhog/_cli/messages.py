import sys


def say(message: object) -> None:
    """On one line, but for a formula and the mark under its fault."""
    lines = str(message).splitlines()
    marked = lines[-2:] if lines[2:] and lines[-1].strip() == "^" else []
    print(" ".join(lines[: len(lines) - len(marked)]), *marked, sep="\n", file=sys.stderr)
