"""The command's flags."""

import argparse
import sys
from pathlib import Path
from typing import Any, NoReturn

LOSSES = (
    "squared",
    "logistic",
    "poisson",
    "gamma",
    "tweedie",
    "huber",
    "squared_hinge",
    "binomial",
    "quantile",
    "hinge",
)
"""Spelled out, since the losses themselves need NumPy and --help should not wait for it."""
ERROR_KINDS = ("classical", "HC0", "HC1", "HC2", "HC3")
QUOTES = ("double", "single", "none")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see --help)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib import metadata  # slow to import

        print("pyhog", metadata.version("pyhog-sgd"))
        parser.exit()


def _for_a_term(text: str) -> tuple[str | None, float]:
    """A level's name has an = of its own, so the number follows the last."""
    name, has_name, number = text.rpartition("=")
    try:
        return name if has_name else None, float(number)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not NUMBER or TERM=NUMBER") from None


def _keep_abbreviations(parser: argparse.ArgumentParser) -> None:
    """Later flags have made these ambiguous."""
    hidden: dict[str, Any] = {"help": argparse.SUPPRESS, "default": argparse.SUPPRESS}
    parser.add_argument("--q", "--qu", dest="quote", choices=QUOTES, **hidden)
    parser.add_argument("--e", dest="encoding", **hidden)
    parser.add_argument("--p", dest="power", type=float, **hidden)
    parser.add_argument("--lo", dest="loss", choices=LOSSES, **hidden)


def _add_reading_options(parser: argparse.ArgumentParser, *, learns: bool) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="CSV, TSV, LIBSVM, Parquet, xlsx, ARFF, npy or npz; - for standard input",
    )
    parser.add_argument("--threads", type=int, help="default: all that are usable")
    add = parser.add_argument_group(
        "reading", "Only --target and --ignore are usually needed."
    ).add_argument
    add(
        "--target",
        metavar="COLUMN",
        help="the labels' name, or position from 0 (default: the first)",
    )
    add(
        "--ignore",
        metavar="COLUMN",
        action="append",
        default=[],
        help="leave a column out; may be repeated",
    )
    if learns:
        add(
            "--categorical",
            metavar="COLUMN",
            action="append",
            default=[],
            help="take a column's cells as levels, whatever they look like; may be repeated",
        )
    add(
        "--missing",
        choices=["indicate", "error"],
        default="indicate",
        help="fill a gap among numbers with the mean and an indicator (the default), or refuse it",
    )
    add("--weights", metavar="COLUMN", help="the rows' weights")
    add("--offset", metavar="COLUMN", help="added to the margins; for counts, log(exposure)")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the table has one")
    add("--delimiter", type=lambda text: text.replace("\\t", "\t"), metavar="CHARACTER")
    add("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    add("--quote", choices=QUOTES, help="what cells are quoted with")
    add(
        "--dates",
        metavar="HOW",
        action="append",
        help="day-first, month-first or year-first for 01/02/03; hours-first or minutes-first for "
        "12:30; or the likes of since-1930 for years of two digits; may be repeated",
    )
    add(
        "--gaps",
        metavar="CELL",
        action="append",
        default=[],
        help="another spelling of a gap, such as At-Large or -999; may be repeated",
    )
    add("--sheet", metavar="NAME", help="of a workbook (default: the first that is visible)")
    add("--encoding", help="such as cp1251")
    add("--index-base", type=int, choices=[0, 1], help="LIBSVM: the first column's index")


def _add_fitting_options(parser: argparse.ArgumentParser, usual_loss: str) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="MODEL", type=Path, help="where to save the model")
    add("--report", metavar="PAGE", type=Path, help="where to write an HTML page about it")
    add("--loss", choices=LOSSES, help=f"default: {usual_loss}")
    add("--power", type=float, default=1.5, help="of tweedie (default: 1.5)")
    add("--delta", type=float, default=1.0, help="of huber (default: 1)")
    add("--quantile", type=float, default=0.5, help="of quantile (default: 0.5)")
    add("--seed", type=int, default=0)


def _add_auto_options(parser: argparse.ArgumentParser) -> None:
    _add_fitting_options(parser, "one that suits the target")
    parser.add_argument(
        "--text",
        metavar="COLUMN",
        action="append",
        default=[],
        help="take a column as free text, whatever it looks like; may be repeated",
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add("--groups", metavar="COLUMN", help="validate on whole groups, such as customers")
    add("--time", metavar="COLUMN", help="validate on the latest rows by this column")
    add("--in-order", action="store_true", help="validate on the last rows of the file")
    _add_reading_options(parser, learns=True)


def _with_error_kind(words: list[str]) -> list[str]:
    """--stderr takes no value, since the file may follow it. A kind's name is never a file's."""
    found: list[str] = []
    for word in words:
        if word.removeprefix("--stderr=") in ERROR_KINDS and (
            word.startswith("-") or found[-1:] == ["--stderr"]
        ):
            found += ["--errors", word.removeprefix("--stderr=")]
        else:
            found.append(word)
    return found


def parse() -> argparse.Namespace:
    parser = _Parser(prog="pyhog", description="Fit linear models to files.")
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    auto = commands.add_parser("auto", help="choose a model for a table, fit it and validate it")
    _add_auto_options(auto)

    fit = commands.add_parser("fit", help="fit a model to a file")
    _add_fitting_options(fit, "logistic for text or two labels")
    fit.add_argument(
        "--formula", help="such as 'claims ~ s(age) + fuel * use + offset(log(years)) | postcode'"
    )
    fit.add_argument("--l1", type=float, help="sets some coefficients to zero (default: 0)")
    fit.add_argument(
        "--l2",
        type=float,
        help="default: 1 / rows for classes or many rare levels, without --stderr or --l1; else 0",
    )
    for flag, meaning in [
        ("--penalty-weights", "a factor on the penalties; 0 leaves a term unpenalised"),
        ("--lower", "the least that a coefficient may be"),
        ("--upper", "the most"),
    ]:
        fit.add_argument(
            flag,
            type=_for_a_term,
            action="append",
            metavar="[TERM=]NUMBER",
            help=f"{meaning}; may be repeated",
        )
    scaling = fit.add_mutually_exclusive_group()
    scaling.add_argument(
        "--standardize",
        action="store_true",
        help="penalise as if each column had variance 1, as --cv does if their units differ",
    )
    scaling.add_argument("--no-standardize", action="store_true", help="not even then")
    fit.add_argument(
        "--cv",
        type=int,
        nargs="?",
        const=5,
        metavar="FOLDS",
        help="choose the penalty by cross-validation, with 5 folds unless given. It is l1, or else "
        "has l1 and l2 in the ratio of those flags",
    )
    fit.add_argument("--no-intercept", action="store_true")
    fit.add_argument(
        "--stderr", action="store_true", help="print the coefficients with standard errors"
    )
    fit.add_argument(
        "--errors",
        choices=ERROR_KINDS,
        help="the kind of standard errors, which may also follow --stderr",
    )
    fit.add_argument(
        "--cluster",
        metavar="COLUMN",
        action="append",
        help="rows whose errors may be correlated; may be given twice, and implies --stderr",
    )
    fit.add_argument(
        "--tol", type=float, default=1e-4, help="the relative gap to aim at (default: 1e-4)"
    )
    fit.add_argument("--max-epochs", type=int, default=300, help="default: 300")
    fit.add_argument(
        "--stream",
        action="store_true",
        help="for a file larger than memory: keep the parsed rows on disk, in TMPDIR or /var/tmp",
    )
    _add_reading_options(fit, learns=True)
    _keep_abbreviations(fit)

    predict = commands.add_parser("predict", help="print a prediction for each row of a file")
    predict.add_argument("model", metavar="MODEL")
    predict.add_argument(
        "--proba",
        "--probabilities",
        action="store_true",
        help="also print each class's probability",
    )
    _add_reading_options(predict, learns=False)

    show = commands.add_parser("show", help="print a model's coefficients")
    show.add_argument("model", metavar="MODEL")
    for command in (auto, fit, predict, show):
        command.add_argument(
            "--json", action="store_true", help="print one JSON object, for scripts"
        )
    return parser.parse_args(_with_error_kind(sys.argv[1:]))
