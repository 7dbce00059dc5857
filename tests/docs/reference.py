"""Makes docs/reference.md from the docstrings."""

import ast
import re
import textwrap
from itertools import pairwise

import pyhog
from tests.support import ROOT

PAGE = ROOT / "docs/reference.md"
OPENING = """# Reference

Every public name, as `help()` describes it. `make docs` writes this page from the docstrings.
For the command, see `pyhog --help`; for C, see [`pyhog.h`](../csrc/include/pyhog.h).
"""
RETURNED = {"Delays": "_paper/delays.py", "Cache": "_machine/topology.py"}
"""Classes that are not exported, but whose objects reach the caller."""
_WHOLE = {"break_long_words": False, "break_on_hyphens": False}


def _body(module):
    return ast.parse((ROOT / "pyhog" / module).read_text()).body


def _definition(module, name):
    return next(node for node in _body(module) if getattr(node, "name", None) == name)


def _exported(module):
    """The definitions of the names that it imports."""
    return {
        alias.name: _definition(node.module.split(".", 1)[1].replace(".", "/") + ".py", alias.name)
        for node in _body(module)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pyhog.")
        for alias in node.names
    }


def _call(function):
    for node in ast.walk(function.args):
        if isinstance(node, ast.arg):
            node.annotation = None
    return f"{function.name}({re.sub(r'^self(, )?', '', ast.unparse(function.args))})"


def _filled(text, indent=""):
    """No sign outside code is left for Markdown to act on, and no line starts with one."""
    parts = re.split(r"(`.*?`)", " ".join(text.split()))
    parts[::2] = (re.sub(r"([*<\[])", r"\\\1", part) for part in parts[::2])
    glued = re.sub(r" (?=[-+*>] )", "\0", "".join(parts))
    return textwrap.fill(glued, 100, subsequent_indent=indent, **_WHOLE).replace("\0", " ")


def _item(name, text):
    assert text, f"{name} has no docstring"
    return _filled(f"- `{name}`: {text}", "  ")


def _paragraph(text):
    heading, _, rest = text.partition("\n")
    if not re.fullmatch(r"(Args|Raises|Warns):", heading):
        return _filled(text)
    entries = (entry.split(": ", 1) for entry in re.split(r"\n(?=\S)", textwrap.dedent(rest)))
    items = "\n".join(_item(*entry) for entry in entries)
    return items if heading == "Args:" else f"{heading}\n\n{items}"


def _members(node):
    for member, following in pairwise([*node.body, None]):
        if isinstance(member, ast.AnnAssign) and not member.target.id.startswith("_"):
            default = (
                f" = {ast.unparse(member.value)}" if node.name in ("Backoff", "Polynomial") else ""
            )
            text = isinstance(following, ast.Expr) and following.value.value
            yield _item(member.target.id + default, text)
        elif isinstance(member, ast.FunctionDef) and not member.name.startswith("_"):
            yield _item(
                member.name if member.decorator_list else _call(member), ast.get_docstring(member)
            )


def _section(title, node):
    blocks = [f"### `{title}`"]
    if isinstance(node, ast.FunctionDef):
        indents = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
        blocks.append(textwrap.fill(_call(node), 100, **indents, **_WHOLE))
    blocks += map(_paragraph, ast.get_docstring(node).split("\n\n"))
    # An estimator's methods are those that scikit-learn describes.
    if isinstance(node, ast.ClassDef) and not title.startswith("pyhog.sklearn"):
        blocks.append("\n".join(_members(node)))
    return "\n\n".join(filter(None, blocks))


def page():
    names = sorted(_exported("_api.py").items())
    assert [name for name, _ in names] == pyhog.__all__
    groups = {
        "Functions": {f"pyhog.{name}": node for name, node in names if name.islower()}
        | {"pyhog.dask.fit": _definition("dask.py", "fit")},
        "Classes": {f"pyhog.{name}": node for name, node in names if not name.islower()}
        | {name: _definition(module, name) for name, module in RETURNED.items()},
        "Estimators": {
            f"pyhog.sklearn.{name}": node
            for name, node in sorted(_exported("sklearn/__init__.py").items())
        },
    }
    sections = (
        "\n\n".join([f"## {heading}", *(_section(*each) for each in group.items())])
        for heading, group in groups.items()
    )
    return "\n".join([OPENING, "\n\n".join(sections), ""])
