"""What an unfinished result already holds, so that a run that was killed can carry on.

Each part or tile leaves a receipt once its values are safely stored. Receipts are JSON, since the
folder may be shared, and nothing from a file is ever unpickled.
"""

import json
import os
import secrets
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, fields
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from csrecover import errors
from csrecover.arrays import Array
from csrecover.instrument import Findings
from csrecover.recovery.check.figures import Agreement
from csrecover.recovery.effort import Effort

_RESUMED = "this run carried on from one that was stopped; the counts include that work"


@dataclass(frozen=True)
class Journal:
    """A folder of receipts, which the workers of a cluster all write to."""

    folder: Path

    def record(self, key: str, findings: Findings | None, tally: Array) -> None:
        """Findings with arrays get no receipt, so that a later run finds those again."""
        if findings and findings.arrays:
            return
        receipt = {"findings": findings and _as_plain(findings), "tally": tally}
        try:
            text = json.dumps(receipt, default=lambda value: value.tolist())
        except AttributeError:
            return  # Nor do those with a piece that JSON cannot hold.
        partial = self.folder / f"{key}.{secrets.token_hex(4)}"
        partial.write_text(text)
        partial.replace(self.folder / f"{key}.json")

    def recall(self, key: str) -> tuple[Findings | None, Array] | None:
        """What was recorded; None if nothing was, or if a power cut spoilt it."""
        try:
            receipt = json.loads((self.folder / f"{key}.json").read_text())
            findings = receipt["findings"] and _from_plain(receipt["findings"])
            return findings, np.array(receipt["tally"])
        except (OSError, ValueError, LookupError, TypeError):
            return None


def _as_plain(findings: Findings) -> dict[str, Any]:
    plain = {item.name: getattr(findings, item.name) for item in fields(findings)}
    doubts = [(type(one).__name__, str(one)) for one in findings.doubts]
    return plain | {
        "effort": asdict(findings.effort),
        "check": findings.check.figures,
        "doubts": doubts,
    }


def _from_plain(plain: dict[str, Any]) -> Findings:
    effort = plain["effort"] | {"rows": tuple(map(tuple, plain["effort"]["rows"]))}
    kinds = {"ConvergenceWarning": errors.ConvergenceWarning}
    doubts = tuple(kinds.get(kind, errors.QualityWarning)(text) for kind, text in plain["doubts"])
    plain |= {"effort": Effort(**effort), "doubts": doubts, "notes": (*plain["notes"], _RESUMED)}
    plain["check"] = Agreement(**plain.get("check", {}))
    return Findings(**plain)


def fingerprint(inputs: Iterable[Path], *settings: Any) -> str:
    """Differs between two runs unless they read the same files, unchanged, and do the same."""
    from dask.base import tokenize

    stamps = sorted({stamp for path in inputs for stamp in _stamps(path.resolve())})
    return str(tokenize(metadata.version("csrecover"), stamps, *settings))


def _stamps(path: Path) -> Iterator[tuple[str, int, int]]:
    inner = (Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    for file in inner if path.is_dir() else [path]:
        if file.exists():
            status = file.stat()
            yield str(file), status.st_size, status.st_mtime_ns
