"""A study: what to fit, to which data, and what its paper found."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayescov.api.whatif import WhatIf
from bayescov.cases import Cases
from bayescov.cases.dates import parse_day
from bayescov.errors import InputError, unknown_name
from bayescov.locations import files_beside
from bayescov.registry import MODELS
from bayescov.studies.catalogue import bundled_hubs, bundled_studies
from bayescov.studies.reading import first_available, read_series
from bayescov.studies.schema import read_study

if TYPE_CHECKING:
    from bayescov.api.fit import Fit
    from bayescov.api.model import Model
    from bayescov.posterior.hubverse import Hub
    from bayescov.scenarios.baseline import Baseline

AUTOREGRESSION = "autoregression"


@dataclass(frozen=True, repr=False)
class Study(WhatIf):
    """What `study` returns. Its ``scenarios``, ``outcomes``, ``sweep`` and ``sensitivity`` run at the published values.

    Attributes
    ----------
    name, title, paper, notes
        What it is, its source, and how it departs from that source.
    published
        The ``values`` of the parameters to simulate at, the paper's ``initial`` states, and its ``results``.
        ``ours`` repeats those of the values that the paper does not give.
    """

    name: str
    title: str = ""
    paper: str = ""
    notes: tuple[str, ...] = ()
    published: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    _model: Mapping[str, Any] = field(default_factory=dict)
    _data: Mapping[str, Any] = field(default_factory=dict)
    _sampling: Mapping[str, Any] = field(default_factory=dict)
    _folder: Path = Path()
    _hub: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def model(self) -> "Model":
        """The model that ``[model]`` describes."""
        from bayescov.core import encoding

        with files_beside(self._folder):
            arguments = encoding.values_in(dict(self._model))
            return encoding.construct(_class_of(arguments.pop("name")), **arguments)

    def cases(self, source: Any = None, **reading: Any) -> Cases | dict[str, Cases]:
        """The study's data. The arguments are those of `read_cases`, and replace the study's own."""
        given = reading if source is None else {"source": Path(source) if _is_file(source) else source, **reading}
        table = {key: value for key, value in self._data.items() if key not in ("series", "validate_to")}
        series = {
            name: read_series(table | own | given, self._folder) for name, own in self._data.get("series", {}).items()
        }
        return series or read_series(table | given, self._folder)

    def validation(self) -> Cases | dict[str, Cases]:
        """The study's data continued to the end of its validation window, ``validate_to``."""
        if "validate_to" not in self._data:
            raise InputError(f"The study {self.name} has no validation window. Set `validate_to` in its [data].")
        return self.cases(end=self._data["validate_to"])

    def fit(self, cases: Any = None, **sampling: Any) -> "Fit":
        """Fit the model to the study's data, or to other ``cases``. The rest is as in ``Model.fit``."""
        cases = self.cases() if cases is None else cases
        return self.model.fit(cases, **{**self._sampling, **sampling})

    def set(self, **settings: Any) -> "Study":
        """A copy with other arguments of the model, or with a parameter fixed (a number) or given a prior."""

        arguments = [each.name for each in dataclasses.fields(_class_of(self._model["name"]))]
        model = {**self._model, **{name: value for name, value in settings.items() if name in arguments}}
        parameters = _outline(dataclasses.replace(self, _model=model).model).parameters
        for name, value in settings.items():
            if name in arguments:
                continue
            if name not in parameters:
                raise unknown_name("setting", name, [*parameters, *arguments])
            into, out_of = ("fixed", "priors") if pd.api.types.is_number(value) else ("priors", "fixed")
            model[into] = {**model.get(into, {}), name: value}
            model[out_of] = {key: each for key, each in model.get(out_of, {}).items() if key != name}
        changed = dataclasses.replace(self, _model=model)
        _ = changed.model
        return changed

    def simulate(self, days: int, changes: Any = ()) -> pd.DataFrame:
        """The states on days 0 to ``days`` at the published values, after any ``changes`` (see `Change`).

        A parameter that the model fixes at a number keeps that number.
        """
        return self._baseline.states(days, changes)

    @property
    def _baseline(self) -> "Baseline":
        from bayescov.scenarios.baseline import Baseline

        check_epidemic_model(self)
        start = parse_day(self._data.get("start", "2020-01-01"), "data.start")
        values, initial = self.published.get("values", {}), self.published.get("initial", {})
        ours = tuple(name for name in self.published.get("ours", {}) if name not in self.model.fixed)
        return dataclasses.replace(Baseline.at_values(self.name, self.model, values, initial, start), ours=ours)

    def __repr__(self) -> str:
        return "\n".join(filter(None, [f"Study {self.name}", self.title, self.paper, *self.notes]))


def _class_of(model: str) -> Any:
    from bayescov.core import encoding

    if model == AUTOREGRESSION:
        from bayescov.models.autoregression.model import Autoregression

        return Autoregression
    return encoding.class_named(MODELS[model])


def _outline(model: Any) -> Any:
    """The autoregression has no dynamics to outline, and holds its parameters itself."""
    return getattr(model, "outline", model)


def check_epidemic_model(study: Study) -> None:
    if study._model["name"] == AUTOREGRESSION:
        raise InputError(
            f"{study.name} forecasts many regions at once, and has no epidemic to simulate or to fit to one series. "
            "Use `bayescov forecast` or `bayescov backtest`, or in Python its fit(read_regions(...))."
        )


def hub_of(study: Study) -> "Hub":
    from bayescov.posterior.hubverse import Hub

    return Hub(**study._hub)


def is_for_a_hub(study: Study) -> bool:
    return bool(study._hub)


def data_table(study: Study) -> Mapping[str, Any]:
    return study._data


def source_of(study: Study, given: str | None) -> Any:
    if given is None and "source" not in study._data:
        raise InputError("No data were given. Pass the time series (--data FILE), or set `source` in a study's [data].")
    return first_available(given, Path()) if given else first_available(study._data["source"], study._folder)


def sampling_table(study: Study) -> Mapping[str, Any]:
    return study._sampling


def _with_our_values(published: dict[str, Any]) -> dict[str, Any]:
    values, ours = published.get("values", {}), published.get("ours", {})
    if both := [name for name in ours if name in values]:
        raise InputError(f"{both[0]} is in both [published.values] and [published.ours]. Keep one.")
    return published | {"values": values | ours} if ours else published


def _is_file(source: Any) -> bool:
    return isinstance(source, str) and Path(source).is_file()


def study(name: str | os.PathLike[str]) -> Study:
    """A bundled study, such as ``"tian2021/new-york"``, or the one in a TOML file.

    Raises
    ------
    InputError
        If the file has an unknown key, a value of the wrong type or an impossible prior.
    """
    known = bundled_studies() | bundled_hubs()
    path = known.get(str(name), Path(name).expanduser())
    if not path.is_file():
        raise (
            InputError(f"There is no file {name}.")
            if path.suffix == ".toml"
            else unknown_name("study", str(name), known)
        )
    try:
        content = read_study(path)
        if content["model"]["name"] not in (*MODELS, AUTOREGRESSION):
            raise unknown_name("model", content["model"]["name"], [*MODELS, AUTOREGRESSION])
        loaded = Study(
            name=str(name) if str(name) in known else path.name,
            title=content.get("title", ""),
            paper=content.get("paper", ""),
            notes=tuple(content.get("notes", ())),
            published=_with_our_values(content.get("published", {})),
            _model=content["model"],
            _data=content.get("data", {}),
            _sampling=content.get("sampling", {}),
            _folder=path.absolute().parent,
            _hub=content.get("hub", {}),
        )
        hub_of(loaded)
        for table, kind, names in (
            ("ours", "parameter", _outline(loaded.model).parameters),
            ("values", "parameter", _outline(loaded.model).parameters),
            ("initial", "state", getattr(_outline(loaded.model), "states", ())),
        ):
            for key in loaded.published.get(table, {}):
                if key not in names:
                    raise unknown_name(f"{kind} in [published.{table}],", key, names)
    except InputError as error:
        raise InputError(f"Study {path.name}: {error}") from None
    return loaded


def study_or_model(name: str) -> Study:
    """What the command line calls MODEL. A model's name gives a study with no data of its own."""
    if name.lower() in MODELS:
        return Study(name.lower(), _model={"name": name.lower()})
    known = bundled_studies() | bundled_hubs()
    if name not in known and not name.endswith(".toml") and not Path(name).is_file():
        raise unknown_name("model or study", name, [*MODELS, *known])
    return study(name)
