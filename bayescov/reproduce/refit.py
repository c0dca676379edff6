"""Fits that are saved beside the comparison, and reused while their model, data and settings are unchanged."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bayescov.api.fit import Fit, load, posterior_of
from bayescov.core import encoding
from bayescov.core.binding.part import Part
from bayescov.errors import ConvergenceWarning, InputError
from bayescov.reproduce.subject import Subject


def fit_file(subject: Subject, folder: Path) -> Path:
    return folder / f"{'-'.join(subject.label.lower().replace(',', '').split())}.nc"


def saved_or_new(
    subject: Subject, cases: Any, folder: Path, sampling: Mapping[str, Any], say: Callable[[str], None]
) -> Fit:
    path = fit_file(subject, folder)
    if fit := _reusable(path, subject, cases, sampling):
        say(f"{subject.label}: reusing {path}. {fit.diagnostics().verdict}")
        return fit
    say(f"{subject.label}: fitting.")
    with warnings.catch_warnings():
        # A warning would only repeat the verdict, which goes to the terminal and into the report.
        warnings.simplefilter("ignore", ConvergenceWarning)
        fit = subject.study.fit(cases, **sampling)
    if path.is_file():
        say(f"{path} is not this fit, and is kept as {path.replace(path.with_suffix('.previous.nc')).name}.")
    fit.save(path)
    if posterior_of(fit).sampling.interrupted:
        # A fit catches Ctrl-C and returns its draws so far, but here the user means to stop the whole command.
        raise KeyboardInterrupt
    say(f"{subject.label}: {fit.diagnostics().verdict}")
    return fit


def _reusable(path: Path, subject: Subject, cases: Any, sampling: Mapping[str, Any]) -> Fit | None:
    """A finished fit of this model to these counts, with each sampling setting that was asked for."""
    try:
        fit = load(path)
    except InputError:
        return None
    problem, used = Part.of(subject.study.model, cases), posterior_of(fit).sampling
    same = encoding.encode(fit.model) == encoding.encode(problem.model) and fit.cases == problem.data.cases
    as_asked = all(getattr(used, name, value) == value for name, value in sampling.items())
    return fit if same and as_asked and not used.interrupted else None
