"""What the JSON and the summary say of the models that were solved."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from csrecover.instrument import Findings
from csrecover.recovery.check.figures import Agreement
from csrecover.recovery.effort import Effort
from csrecover.recovery.sparse.result import Recovery

# The summary lists so many of the measurements that were set aside, and the JSON all.
_MOST_LISTED = 10
# The fields of a `Recovery` that may hold a value for each signal.
_OF_EACH = ("weight", "noise", "intercept")


def findings_of(result: Recovery, prior: str) -> Findings:
    """Its one piece holds the figures that are not joined by adding them."""
    histories = [result.history] if isinstance(result.history, np.ndarray) else result.history
    rows = tuple((int(nfev), float(residual)) for nfev, residual in histories[0])
    piece = {name: getattr(result, name) for name in (*_OF_EACH, "gap", "message", "method")}
    piece |= {"prior": prior, "histories": histories}
    if result.outliers is not None:
        is_several = len(histories) > 1 or np.ndim(result.noise) > 0
        marks = result.outliers.reshape(-1, len(histories))
        listed = [np.flatnonzero(column).tolist() for column in marks.T]
        piece["outliers"] = listed if is_several else listed[0]
    return Findings(
        Effort(result.nit, result.nfev, None if result.success else result.message, rows),
        float(np.median(result.noise)),
        counts={
            "details": result.details,
            "nonzeros": int(np.count_nonzero(result.x)),
            "products": result.products,
        },
        notes=tuple(_notes(piece)) if np.isnan(result.gap) else (),
        pieces=(piece,),
        check=Agreement(result.misfit, result.predicted),
    )


def _notes(piece: Mapping[str, Any]) -> Iterator[str]:
    """What an image's fit took out of the data, which the one line of a batch must tell too."""
    if _count(piece.get("outliers", [])):
        yield f"set aside {_set_aside(piece['outliers'])}"
    if _flat(piece["intercept"]).any():
        yield f"an offset of {_span(piece['intercept'])} was taken from the measurements"


def figures_of(findings: Findings) -> dict[str, Any]:
    """With several models, these keys have an entry for each, and the gap is the largest."""
    pieces = findings.pieces
    figures = {
        "method": pieces[0]["method"],
        "prior": pieces[0]["prior"],
        "gap": float(np.max([piece["gap"] for piece in pieces])),
        "message": findings.effort.failure or pieces[0]["message"],
    }
    for key in (*_OF_EACH, "outliers"):
        if any(key in piece for piece in pieces):
            each = [piece.get(key, []) for piece in pieces]
            figures[key] = each if len(each) > 1 else each[0]
    return figures


def summary_of(figures: Mapping[str, Any], size: int, noise: Any) -> dict[str, str | None]:
    """`noise` is what the model said of it."""
    is_sparse = not np.isnan(figures["gap"])
    source = "estimated" if noise is None else noise if isinstance(noise, str) else "given"
    level = _span(figures["noise"])
    return {
        "method": f"{figures['method']}, with the {figures['prior']} prior",
        "noise level": level and f"{level} ({source})",
        "nonzeros": None,
        "non-zeros": f"{figures['nonzeros']} of {size}" if figures["prior"] == "l1" else None,
        "intercept": _span(figures["intercept"]) if _flat(figures["intercept"]).any() else None,
        "set aside": _set_aside(figures["outliers"]) if "outliers" in figures else None,
        "weight": _span(figures["weight"]),
        "gap": f"{figures['gap']:.2g}" if is_sparse else None,
        "scaled by": _span(figures.get("scale", np.nan)),
        **({"image": None} if "scale" in figures else {}),  # It gives the type before scaling.
        "solved": None,
        "note": None,  # The rows above say the same.
        "outcome": figures["message"],
    }


def _flat(values: Any) -> Any:
    return np.concatenate(list(map(np.ravel, values if isinstance(values, list) else [values])))


def _span(values: Any) -> str | None:
    low, high = f"{_flat(values).min():.4g}", f"{_flat(values).max():.4g}"
    return None if low == "nan" else low if low == high else f"{low} to {high}"


def _set_aside(outliers: Sequence[Any]) -> str:
    """The rows, counted from 0; with several signals, only how many."""
    count = _count(outliers)
    if not count:
        return "no measurement"
    if isinstance(outliers[0], list):
        return f"{count} measurement{'s' * (count > 1)}; --json lists the rows"
    rest = f" and {count - _MOST_LISTED} more" if count > _MOST_LISTED else ""
    listed = ", ".join(map(str, outliers[:_MOST_LISTED]))
    return f"row{'s' * (count > 1)} {listed}{rest}, counted from 0"


def _count(nested: Any) -> int:
    return sum(map(_count, nested)) if isinstance(nested, list) else 1
