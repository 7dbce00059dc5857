"""A formula with standard errors, from a data frame, beside the statistician's usual tools."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pyhog
from harness.peers.breadth.calls import pupils
from harness.peers.breadth.measure import timed_runs
from harness.peers.fits import CONTENDERS
from harness.peers.isolation import isolated
from harness.problem import Vector
from harness.records import Record

AGREEMENT = 0.05
"""A rival counts once its estimate and error are within this share of our error."""
TOLERANCES = (1e-4, 1e-6, 1e-8, 1e-10)
TARIFF = "bs(ageph, df=6) + bs(power, df=4) + bs(agec, df=4) + bm + coverage + sex + fuel * use"


@dataclass(frozen=True)
class Study:
    frame: Any
    formula: str
    loss: str
    slope: str
    """The coefficient on which the solvers are compared."""
    cluster: str | None = None
    exposure: str | None = None


def panel(rows: int, loss: str, switching: float) -> Study:
    call = pupils(rows, loss, switching)
    frame = call.X.assign(y=call.y, absence=np.random.default_rng(0).poisson(3, len(call.y)))
    return Study(frame, "y ~ hours + absence | pupil + school", loss, "hours", "school")


def flights(path: Path, loss: str) -> Study:
    import pandas as pd

    frame = pd.read_csv(path).dropna(subset=["arr_delay", "tailnum"])
    frame = frame.assign(late=frame.arr_delay.clip(0), date=frame.month * 32 + frame.day)
    target = "late" if loss == "poisson" else "arr_delay"
    frame = frame[[target, "hour", "air_time", "tailnum", "dest", "date"]].reset_index(drop=True)
    return Study(frame, f"{target} ~ hour + air_time | tailnum + dest + date", loss, "hour", "dest")


def claims(path: Path) -> Study:
    import pandas as pd

    return Study(pd.read_csv(path), f"nclaims ~ {TARIFF}", "poisson", "bm", exposure="expo")


def studies(
    rows: Callable[[int], int], flights_file: Path | None, claims_file: Path | None
) -> dict[str, Callable[[], Study]]:
    """`rows` may lower a count."""
    found: dict[str, Callable[[], Study]] = {}
    for name, loss in (("least squares", "squared"), ("Poisson", "poisson")):
        found[f"{name}, few switches"] = partial(panel, rows(800_000), loss, 0.05)
        found[f"{name}, many switches"] = partial(panel, rows(800_000), loss, 0.5)
        if flights_file:
            found[f"{name}, flights"] = partial(flights, flights_file, loss)
    return found | (
        {"a tariff of motor claims": partial(claims, claims_file)} if claims_file else {}
    )


def by_pyhog(study: Study, threads: int | None = None) -> Vector:
    """The slope's estimate and error, as from each rival."""
    formula = study.formula + f" + offset(log({study.exposure}))" * bool(study.exposure)
    options: dict[str, Any] = {"loss": study.loss, "cluster": study.cluster, "threads": threads}
    model = pyhog.fit(study.frame, formula=formula, stderr="HC1", **options)
    assert model.converged
    assert model.names
    return np.array([model.coef, model.stderr])[:, model.names.index(study.slope)]


def pyfixest(demeaner: str, study: Study, tol: float) -> Vector:
    import pyfixest as pf

    if demeaner == "MAP":
        chosen = pf.MapDemeaner(fixef_tol=tol, fixef_maxiter=100_000)
    else:
        chosen = pf.LsmrDemeaner(fixef_atol=tol, fixef_btol=tol)
    options = {
        "vcov": {"CRV1": study.cluster},
        "demeaner": chosen,
        "lean": True,
        "store_data": False,
    }
    fit = partial(pf.fepois, iwls_tol=tol) if study.loss == "poisson" else pf.feols
    found = fit(study.formula, study.frame, **options)
    return np.array([found.coef()[study.slope], found.se()[study.slope]])


def statsmodels(study: Study, tol: float) -> Vector:
    from statsmodels import api

    family, exposure = api.families.Poisson(), study.frame[study.exposure]
    model = api.GLM.from_formula(study.formula, study.frame, family=family, exposure=exposure)
    found = model.fit(cov_type="HC0", tol=0, rtol=tol)
    return np.array([found.params[study.slope], found.bse[study.slope]])


def glum(study: Study, tol: float) -> Vector:
    from glum import GeneralizedLinearRegressor

    options = {"family": "poisson", "formula": study.formula, "drop_first": True, "alpha": 0}
    model = GeneralizedLinearRegressor(gradient_tol=tol, robust=True, **options)
    model.fit(study.frame, offset=np.log(study.frame[study.exposure]), store_covariance_matrix=True)
    return np.asarray(model.coef_table().loc[study.slope, ["coef", "se"]], np.float64)


def rivals_for(study: Study) -> dict[str, Callable[[Study, float], Vector]]:
    if study.exposure:
        return {"glum": glum, "statsmodels": statsmodels}
    return {f"pyfixest's {name}": partial(pyfixest, name) for name in ("LSMR", "MAP")}


def _by_rival(
    rival: Callable[[Study, float], Vector], study: Study, ours: Vector, repeats: int
) -> Iterator[Record]:
    for tol in TOLERANCES:
        apart = float(np.abs(rival(study, tol) - ours).max() / ours[1])
        yield {"tol": tol, "apart": apart}
        if apart <= AGREEMENT:
            yield from timed_runs(partial(rival, study, tol), repeats)
            return
    yield {"failure": "another answer"}


def compare(study: Study, threads: int, repeats: int, limit: float) -> Record:
    """As a line of the breadth table."""
    found: dict[str, list[Record]] = {}
    answer = by_pyhog(study)
    for name, rival in rivals_for(study).items():
        found[name] = runs = isolated(
            partial(_by_rival, rival, study, answer, repeats), 60 + limit, limit
        )
        limit = min([limit, *(1 + CONTENDERS * run["seconds"] for run in runs if "seconds" in run)])

    def ours() -> Iterator[Record]:
        yield {"converged": bool(np.isfinite(by_pyhog(study, threads)).all())}
        yield from timed_runs(partial(by_pyhog, study, threads), repeats)

    return {"shape": list(study.frame.shape), "pyhog": isolated(ours, 600, 600), "rivals": found}
