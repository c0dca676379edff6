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
from bayescov.names import quantity_of
from bayescov.registry import MODELS
from bayescov.studies.catalogue import bundled_hubs, bundled_studies
from bayescov.studies.reading import first_available, read_data
from bayescov.studies.regions import Regions, readable, with_populations
from bayescov.studies.schema import check_series, read_study

if TYPE_CHECKING:
    from bayescov.api.fit import Fit
    from bayescov.posterior.forecasts.hubverse import Hub
    from bayescov.scenarios.baseline import Baseline

AUTOREGRESSION = "autoregression"
_OF_POOLED = ("shared", "partial", "priors", "fixed")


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
    _pooling: Mapping[str, Any] | None = None

    @cached_property
    def model(self) -> Any:
        """The model that ``[model]`` describes. With ``[pooling]``, a `Pooled` of it."""
        if self._pooling is None:
            return self._built({})
        from bayescov.api.pooled import Pooled

        model: Any = self._built({})
        if own := self._pooling.get("model"):
            model = {}
            for region in _listed(self._pooling.get("regions", ())) or _cases_to_pool(self, None, {}):
                try:
                    model[region] = self._built(own.get(region, {}))
                except InputError as error:
                    raise InputError(f"{region}: {error}") from None
        return Pooled(model, **{key: self._pooling[key] for key in _OF_POOLED if key in self._pooling})

    def _built(self, own: Mapping[str, Any]) -> Any:
        """With a region's own arguments, whose tables add to the model's."""
        from bayescov.core import encoding

        merged = {**self._model, **own}
        for key, other in (("priors", "fixed"), ("fixed", "priors"), ("varying", "")):
            if isinstance(common := self._model.get(key), dict) and isinstance(own.get(key, {}), dict):
                kept = {name: each for name, each in common.items() if name not in own.get(other, {})}
                merged[key] = kept | own.get(key, {})
        with files_beside(self._folder):
            arguments = encoding.values_in(merged)
            if "name" in own:
                raise InputError("Every region has the model that [model] names. Remove `name`.")
            return encoding.construct(_class_of(arguments.pop("name")), **arguments)

    def cases(self, source: Any = None, **reading: Any) -> Any:
        """The study's data, by region if it pools. The arguments are `read_cases`'s, and replace the study's own."""
        if self._pooling is None:
            return read_data(self._data, self._folder, source, _with_groups(self, reading))
        return readable(_cases_to_pool(self, source, reading))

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
        parameters = _outline(dataclasses.replace(self, _model=model)._built({})).parameters
        pooling = None if self._pooling is None else dict(self._pooling)
        stems = map(quantity_of, parameters)
        in_groups = (name for name in settings if "contacts" in model and quantity_of(name) in parameters)
        parameters = list(dict.fromkeys([*parameters, *stems, *in_groups]))
        partial = _listed((pooling or {}).get("partial", ()))
        above = [f"{name}_{level}" for name in partial for level in ("typical", "spread")]
        for name, value in settings.items():
            if name in arguments:
                continue
            if name not in (*parameters, *above):
                raise unknown_name("setting", name, [*parameters, *above, *arguments])
            into, out_of = ("fixed", "priors") if pd.api.types.is_number(value) else ("priors", "fixed")
            table = pooling if pooling and name in (*above, *pooling.get("priors", ())) else model
            table[into] = {**table.get(into, {}), name: value}
            table[out_of] = {key: each for key, each in table.get(out_of, {}).items() if key != name}
        changed = dataclasses.replace(self, _model=model, _pooling=pooling)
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
        if self._pooling is not None:
            raise InputError(f"{self.name} pools regions, and has no one set of values to run at. Fit it first.")
        start = parse_day(self._data.get("start", "2020-01-01"), "data.start")
        values, initial = self.published.get("values", {}), self.published.get("initial", {})
        ours = tuple(name for name in self.published.get("ours", {}) if name not in self.model.fixed)
        return dataclasses.replace(Baseline.at_values(self.name, self.model, values, initial, start), ours=ours)

    def __repr__(self) -> str:
        return "\n".join(filter(None, [f"Study {self.name}", self.title, self.paper, *self.notes]))


def _class_of(model: str) -> Any:
    from bayescov.core import encoding

    return encoding.class_named((MODELS | {AUTOREGRESSION: "Autoregression"})[model])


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
    from bayescov.posterior.forecasts.hubverse import Hub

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


def _listed(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def is_pooled(study: Study) -> bool:
    return study._pooling is not None


def with_options(study: Study, series: Mapping[str, Any], pooling: Mapping[str, Any], source: str | None) -> Study:
    """With what the command line adds to ``[data.series]`` and ``[pooling]``."""
    if series:
        check_series(series)
        own = study._data.get("series", {})
        added = {name: {**own.get(name, {}), **each} for name, each in series.items()}
        study = dataclasses.replace(study, _data={**study._data, "series": own | added})
    if not (is_pooled(study) or pooling.get("shared") or pooling.get("partial")):
        return study
    check_epidemic_model(study)
    data = dict(study._data)
    if source is not None:
        # Which regions get a model depends on the data.
        data["source"] = str(Path(source).absolute()) if Path(source).is_file() else source
    given = {key: value for key, value in pooling.items() if value}
    return dataclasses.replace(study, _data=data, _pooling={**(study._pooling or {}), **given})


def _with_groups(study: Study, reading: Mapping[str, Any]) -> dict[str, Any]:
    """With the model's groups, for series that are read ``by_age``."""
    ages = study._built({}).ages if "contacts" in study._model else None
    return {**reading, "groups": ages.mixing.groups} if ages else dict(reading)


def _cases_to_pool(study: Study, source: Any, reading: Mapping[str, Any]) -> dict[str, Any]:
    pooling, reading = study._pooling or {}, _with_groups(study, reading)
    asked = _listed(reading.pop("region", ()))
    named, own = asked or _listed(pooling.get("regions", ())), pooling.get("data", {})
    known = [] if asked else [*pooling.get("model", ()), *own]
    found = Regions(study._data, study._folder, own).to_pool(source, named, reading, known)
    with files_beside(study._folder):
        return with_populations(found, pooling.get("populations"))


def cases_by_region(study: Study, source: str | None, named: list[str], reading: dict[str, Any]) -> Any:
    """For a backtest. A region that cannot be read may be given as its error."""
    if is_pooled(study):
        return _cases_to_pool(study, source, reading | {"region": named})
    return Regions(study._data, study._folder).read(source, named, _with_groups(study, reading))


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
            _pooling=content.get("pooling"),
        )
        hub_of(loaded)
        outline = _outline(loaded._built({}))
        if is_pooled(loaded):
            _check_pooling(loaded)
        for table, kind, names in (
            ("ours", "parameter", outline.parameters),
            ("values", "parameter", outline.parameters),
            ("initial", "state", getattr(outline, "states", ())),
        ):
            for key in loaded.published.get(table, {}):
                if key not in names:
                    raise unknown_name(f"{kind} in [published.{table}],", key, names)
    except InputError as error:
        raise InputError(f"Study {path.name}: {error}") from None
    return loaded


def _check_pooling(study: Study) -> None:
    """As far as that needs no data."""
    check_epidemic_model(study)
    pooling = dict(study._pooling or {})
    known = [*pooling.get("model", ()), *pooling.get("data", ())]
    regions = _listed(pooling.get("regions", known))
    for name in known:
        if name not in regions:
            raise unknown_name("region in [pooling],", name, regions)
    _ = dataclasses.replace(study, _pooling=pooling | {"regions": regions}).model


def study_or_model(name: str) -> Study:
    """What the command line calls MODEL. A model's name gives a study with no data of its own."""
    if name.lower() in MODELS:
        return Study(name.lower(), _model={"name": name.lower()})
    known = bundled_studies() | bundled_hubs()
    if name not in known and not name.endswith(".toml") and not Path(name).is_file():
        raise unknown_name("model or study", name, [*MODELS, *known])
    return study(name)
