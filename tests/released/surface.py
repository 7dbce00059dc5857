"""What a release offers to programs: `python -m tests.released.surface > samples/NAME.json`."""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import json
from unittest import mock

MODULES = ["pyhog", "pyhog.dask", "pyhog.sklearn"]
COMMANDS = {"pyhog": "pyhog._cli"} | {
    f"harness.{name}": f"harness.{name}.__main__"
    for name in ("counters", "paper", "peers", "sweep", "theory")
}
NOT_CONSTRUCTED = {"Model", "Path", "Run", "Topology"}


def parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """Each public attribute, with its parameters if it is a method."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = {field.name: [] for field in fields}
    for owner in reversed(kind.__mro__):
        if owner.__module__.startswith("pyhog"):
            for name, member in vars(owner).items():
                found[name] = parameters(member) if inspect.isfunction(member) else []
    constructed = "__init__" in found and kind.__name__ not in NOT_CONSTRUCTED
    return {
        name: listed
        for name, listed in found.items()
        if not name.startswith("_") or (name == "__init__" and constructed)
    }


def signatures():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = [] if inspect.isclass(thing) else parameters(thing)
            if inspect.isclass(thing):
                found |= {f"{path}.{member}": listed for member, listed in members(thing).items()}
    return found


def parser_of(module):
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        with contextlib.suppress(SystemExit), mock.patch("warnings.showwarning"):
            importlib.import_module(module).main()
    return parse.call_args.args[0]


def flags_of(command, parser):
    for position, action in enumerate(a for a in parser._actions if not a.option_strings):
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from flags_of(f"{command} {name}", inner)
        else:
            yield f"{command} #{position}", [action.nargs, action.required, str(action.default), []]
    for flag, action in parser._option_string_actions.items():
        choices = list(action.choices or ())
        yield f"{command} {flag}", [action.nargs, action.required, str(action.default), choices]


def flags():
    """For each: how many values it takes, whether it is required, its default and its choices."""
    return {
        flag: described
        for command, module in COMMANDS.items()
        for flag, described in flags_of(command, parser_of(module))
    }


if __name__ == "__main__":
    entries = sorted((signatures() | flags()).items())
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries) + "\n}")
