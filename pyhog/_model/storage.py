"""The model file: a zip archive of JSON and raw numbers. docs/formats.md specifies it."""

import io
import json
import math
import operator
import os
import secrets
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from pyhog import _losses
from pyhog._features.encoder import Encoder
from pyhog._features.expansion import Expansion
from pyhog._files.table import printable
from pyhog._model import validation
from pyhog._model.convention import Convention
from pyhog._model.score import Calibration
from pyhog._model.shapes import Shape
from pyhog._model.summary import CAVEATS

FORMAT, VERSION = "pyhog.model", 3

# What model.json holds besides the format, version and classes, with the types that each may have.
NONE = type(None)
FIELDS: dict[str, tuple[type, ...]] = {
    "loss": (str,),
    "l2": (float, int),
    "has_intercept": (bool,),
    "names": (list, NONE),
    "target": (str, int, NONE),
    "index_base": (int, NONE),
    "rows": (int,),
    "objective": (float, int),
    "converged": (bool,),
    "epochs": (int,),
    "power": (float, int, NONE),
    "delta": (float, int, NONE),
    "quantile": (float, NONE),
    "l1": (float, int),
    "standardize": (bool,),
    "has_offset": (bool,),
}
SINCE_VERSION_1 = {
    "power": None,
    "delta": None,
    "l1": 0.0,
    "standardize": False,
    "has_offset": False,
    "roles": None,
    "encoder": None,
}
"""What version 2 added, as it is for a model of version 1."""


def without_nan(value: Any) -> Any:
    """JSON has none, so it becomes null."""
    if isinstance(value, dict):
        return {key: without_nan(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(without_nan, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def save(model: Any, path: str | os.PathLike[str]) -> None:
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "columns": model.coef.shape[-1],
        "intercept": np.asarray(model.intercept).tolist(),
        "roles": model._roles,
        "encoder": model._encoder and "encoder.json",
        "has_covariance": model._covariance is not None,
        "caveats": model._caveats,
        "threads": model.threads,
        "method": model.method,
        "terms": model._expansion and "terms.json",
        "separated": None if model._separated is None else model._separated.tolist(),
        "errors": model._convention and model._convention._asdict(),
        "remarks": model._remarks,
        "validation": without_nan(model.validation),
        "pictures": None if model._shapes is None else "pictures.json",
    }
    fields |= {name: getattr(model, name) for name in FIELDS} | {
        "classes": None,
        "class_type": None,
    }
    if model._encoder:
        fields["names"] = None  # it has them, and they may be millions
    if model.classes is not None:
        labels = [
            label.item() if isinstance(label, np.generic) else label
            for label in model.classes.tolist()
        ]
        if model.classes.dtype.kind not in "biufUO" or not all(
            isinstance(label, str | int | float) for label in labels
        ):
            raise TypeError(
                f"only numbers, booleans and text can be saved as labels, not {labels!r}"
            )
        fields |= {"classes": labels, "class_type": model.classes.dtype.str}
    members = {
        "model.json": json.dumps(fields, indent=1).encode(),
        "coef.f64": model.coef.astype("<f8").tobytes(),
    }
    if model._encoder:
        members["encoder.json"] = json.dumps(model._encoder.plain()).encode()
    if model._expansion:
        members["terms.json"] = json.dumps(model._expansion.plain()).encode()
    if model._shapes is not None:
        pictures = {"shapes": list(map(vars, model._shapes)), "calibration": model._calibration}
        members["pictures.json"] = json.dumps(without_nan(pictures)).encode()
    if model._effects is not None:
        members["effects.f64"] = model._effects.astype("<f8").tobytes()
    if model._covariance is not None:
        members["covariance.f64"] = model._covariance.astype("<f8").tobytes()
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member)  # with no date, so the same each time
    write_atomically(Path(path), content.getbuffer())


def write_atomically(path: Path, content: memoryview) -> None:
    if path.exists() and not path.is_file():  # a device or pipe, which must not be replaced
        path.write_bytes(content)
        return
    final = path.resolve()
    partial = final.with_name(f".pyhog-{secrets.token_hex(8)}")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if final.exists():
            partial.chmod(final.stat().st_mode)
        partial.replace(final)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments for Model."""
    with Path(path).open("rb") as file:
        if not b"PK".startswith(start := file.read(2)):
            raise ValueError(f"{path} is not a pyhog model")
        content = io.BytesIO(start + file.read())
    try:
        with zipfile.ZipFile(content) as archive:
            fields = json.loads(archive.read("model.json"))
            if fields["format"] != FORMAT:
                raise ValueError("it is another program's")
            fields |= SINCE_VERSION_1 if fields["version"] == 1 else {}
            fields.setdefault("quantile", None)  # which came with version 3
            if fields["version"] <= VERSION:
                return _arguments(archive, fields)
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        AttributeError,
        OverflowError,
        TypeError,
        ValueError,
        RuntimeError,
        OSError,
    ) as error:
        raise ValueError(f"{path} is truncated, damaged or not a pyhog model: {error}") from None
    raise ValueError(
        f"{path} has format version {fields['version']}, and this pyhog reads up to "
        f"{VERSION}; upgrade it"
    )


def _convention(label: Any, degrees: Any, noise: Any) -> Convention:
    count = None if degrees is None else operator.index(degrees)
    return Convention(str(label), count, None if noise is None else float(noise))


def _pictures(archive: zipfile.ZipFile, member: str | None) -> dict[str, Any]:
    if not member:
        return {}
    plain = json.loads(archive.read(member))
    bins = [np.array(each, float).tolist() for each in plain["calibration"] or ()]
    shapes = tuple(map(Shape.from_plain, plain["shapes"]))
    return {"_shapes": shapes, "_calibration": Calibration(*bins) if bins else None}


def _arguments(archive: zipfile.ZipFile, fields: dict[str, Any]) -> dict[str, Any]:
    def numbers(name: str, *shape: int) -> Any:
        if archive.getinfo(name).file_size != 8 * np.prod(shape):
            raise ValueError(f"{name} has the wrong length")
        return np.frombuffer(archive.read(name), "<f8").astype(np.float64).reshape(shape)

    for name, types in FIELDS.items():
        if not isinstance(fields[name], types):
            raise ValueError(f"{name} is {fields[name]!r:.40}")
    columns, names, classes = fields["columns"], fields["names"], fields["classes"]
    encoder = fields["encoder"] and Encoder.from_plain(json.loads(archive.read(fields["encoder"])))
    expansion = None
    if fields.get("terms") or (encoder and encoder.is_coded):
        expansion = Expansion.from_plain(json.loads(archive.read(fields["terms"])), encoder)
    if encoder and (expansion.slopes if expansion else encoder.width) != columns:
        raise ValueError("its encoder and coefficients do not agree")
    loss = _losses.named(fields["loss"], fields["power"], fields["delta"], fields["quantile"])
    shape = () if classes is None else loss.for_classes(len(classes)).margin_shape
    intercept, size = np.array(fields["intercept"]), (columns + 1) * math.prod(shape)
    if intercept.dtype.kind not in "if" or intercept.shape != shape:
        raise ValueError(f"intercept is {fields['intercept']!r:.40}")
    if not all(isinstance(each, str | int) for each in dict.values(fields["roles"] or {})):
        raise ValueError(f"roles is {fields['roles']!r:.40}")
    if (
        loss.classifies == (classes is None)
        or (classes is not None and len(classes) < 2)
        or (names is not None and len(names) != columns)
    ):
        raise ValueError("its loss, classes and names do not agree")
    caveats = fields.get("caveats")
    if caveats is not None and not all(
        reason in CAVEATS and all(type(j) is int and 0 <= j < size for j in positions)
        for reason, positions in dict.items(caveats)
    ):
        raise ValueError(f"caveats is {caveats!r:.40}")
    levels, separated = expansion.width - columns if expansion else 0, fields.get("separated")
    if not all(type(j) is int and 0 <= j < levels for j in separated or ()):
        raise ValueError(f"separated is {separated!r:.40}")
    return {name: fields[name] for name in FIELDS} | {
        **_pictures(archive, fields.get("pictures")),
        "validation": validation.from_plain(fields["validation"])
        if fields.get("validation")
        else None,
        "_expansion": expansion,
        "_effects": numbers("effects.f64", *shape, levels) if levels else None,
        "_separated": np.array(separated) if separated else None,
        "_convention": _convention(**fields["errors"]) if fields.get("errors") else None,
        "_remarks": tuple(printable(str(each)) for each in fields.get("remarks", ())),
        "_caveats": caveats,
        "threads": operator.index(fields["threads"]) if fields.get("threads") else None,
        "method": str(fields["method"]) if fields.get("method") else None,
        "coef": numbers("coef.f64", *shape, columns),
        "intercept": intercept.astype(np.float64) if shape else float(intercept),
        "_roles": fields["roles"],
        "_encoder": encoder or None,
        "names": (expansion or encoder).names if encoder else names and tuple(names),
        "classes": classes and np.array(classes, fields["class_type"]),
        "_covariance": numbers("covariance.f64", size, size) if fields["has_covariance"] else None,
    }
