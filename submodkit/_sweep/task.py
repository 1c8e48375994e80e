"""One run of a sweep. It carries all its input, so any process can do it."""

import hashlib
import json
import warnings
from typing import Any, TypeAlias

import attrs

from submodkit._base.errors import SubmodkitError, SubmodkitWarning
from submodkit._model.result import StopReason
from submodkit._plugins.hooks import Domain
from submodkit._solve.maximize import maximize
from submodkit.files import ScenarioFile
from submodkit.files._scenario import fingerprint_of

Outcome: TypeAlias = dict[str, Any]


@attrs.frozen(eq=False)
class Task:
    domain: Domain
    file: ScenarioFile
    algorithm: str
    time_limit: float | None
    certify: bool

    def key(self) -> str:
        """Changes with anything that can change the outcome. Stored sweeps depend on it."""
        parts = [fingerprint_of(self.file), self.algorithm, self.time_limit, self.certify]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def failure(error: BaseException) -> Outcome:
    known = isinstance(error, SubmodkitError)
    return {"error": str(error) if known else f"{type(error).__name__}: {error}"}


def perform(task: Task) -> Outcome:
    try:
        with warnings.catch_warnings():  # the caller has loaded it once, and seen these
            warnings.simplefilter("ignore", SubmodkitWarning)
            scenario = task.domain.load(task.file)
        result = maximize(
            task.domain.problem(scenario),
            task.algorithm,
            seed=task.file.seed,
            time_limit=task.time_limit,
            certify=task.certify,
        )
        if result.stop_reason is StopReason.INTERRUPTED:
            raise KeyboardInterrupt
        metrics = task.domain.metrics(scenario, result)
        outcome = {
            "value": result.value,
            "upper_bound": result.upper_bound,
            "ratio": result.ratio,
            **{name: None if value is None else float(value) for name, value in metrics.items()},
            "size": len(result.selected),
            "stop_reason": str(result.stop_reason),
            "seconds": result.seconds,
        }
        json.dumps(outcome, allow_nan=False)  # what cannot be stored fails here, alone
    except Exception as error:
        return failure(error)
    return outcome
