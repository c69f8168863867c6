"""Keeps the plans of a model's draws between commands, since each draw's history and reference points are slow."""

import dataclasses
import hashlib
import io
import pickle
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mse.conditioning.draws import Draws
from mse.files import private_cache
from mse.projection.drawn import DrawnPlan
from mse.projection.outlook import Outlook
from mse.projection.points import Reference
from mse.specs.scenario import AgreedTacs


class _InOneOrder(pickle.Pickler):
    """A set's order differs from one process to the next."""

    def persistent_id(self, part: Any) -> str | None:
        return repr(sorted(map(repr, part))) if isinstance(part, set | frozenset) else None


@cache
def _code() -> str:
    sources = sorted(Path(__file__).parent.parent.glob("*/*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest() + np.__version__


def key_of_plan(outlook: Outlook, reference: Reference | None, draws: Draws, tacs: AgreedTacs) -> str:
    """A hash of all that a worker would be sent to make the plan, so that no change to an input can be missed."""
    as_given = dataclasses.replace(outlook)  # without what it has worked out since
    inputs = io.BytesIO()
    _InOneOrder(inputs).dump((as_given, reference, draws, tacs))
    return _code() + hashlib.sha256(inputs.getvalue()).hexdigest()


def kept_plan(key: str) -> DrawnPlan | None:
    entry = private_cache.read(key, "plans")
    try:
        return pickle.loads(entry) if entry else None
    except Exception:  # as after a library's upgrade. It can be made again.
        return None


def keep_plan(key: str, plan: DrawnPlan) -> None:
    private_cache.write(key, pickle.dumps(plan), "plans")
