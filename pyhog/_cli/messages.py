import sys


def say(message: object) -> None:
    print(" ".join(str(message).splitlines()), file=sys.stderr)
