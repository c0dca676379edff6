"""A model at one stated value of each parameter, with no data and no posterior."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayescov.errors import whole_number
from bayescov.inference.ensemble import LONGEST_HORIZON, Ensemble
from bayescov.models.base import Model
from bayescov.models.changes import Change


def single_draw(model: Model, values: Mapping[str, float]) -> Ensemble:
    """What the user has fixed takes precedence over ``values``."""
    return Ensemble(
        model,
        None,
        {name: np.array([value], float) for name, value in values.items() if name not in model.fixed},
    )


def at_values(
    model: Model,
    values: Mapping[str, float],
    initial: Mapping[str, float],
    start: pd.Timestamp,
    days: int,
    changes: Sequence[Change],
) -> pd.DataFrame:
    dates = pd.date_range(start, periods=whole_number("days", days, 1, LONGEST_HORIZON) + 1)
    changes = [changes] if isinstance(changes, Change) else list(changes)
    model._check_changes(changes)
    model = model._for_single_runs()
    names = model._states or list(model._series_labels)
    stated = [Change(state, to=value) for state, value in initial.items()]
    results = single_draw(model, values).run(
        lambda run, paths: {name: run.series(paths[name]) for name in names},
        dates,
        seed=0,
        changes=[*stated, *changes],
    )
    return pd.DataFrame({name: results[name][:, 0] for name in names}, index=pd.RangeIndex(len(dates), name="day"))
