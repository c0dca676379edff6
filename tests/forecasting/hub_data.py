"""A small hub: six states and their nation, whose last week is first reported a fifth too low."""

import numpy as np
import pandas as pd

POPULATIONS = pd.Series({"01": 5e6, "02": 7e5, "04": 7e6, "05": 3e6, "06": 39e6, "08": 6e6})
WEEKS = pd.date_range("2024-04-06", "2024-11-30", freq="7D", name="date")
REFERENCE = "2024-11-02"
SHORT = {"draws": 150, "tune": 150, "chains": 2, "random_seed": 1}


def final_counts():
    rate = 1e-4 * np.exp(0.4 * np.sin(np.arange(len(WEEKS)) / 7))
    counts = np.random.default_rng(1).poisson(np.outer(rate, POPULATIONS))
    return pd.DataFrame(counts, WEEKS, POPULATIONS.index.rename("location"))


def releases(first_share=0.8):
    tables = []
    for week in WEEKS[-12:]:
        known = final_counts().loc[:week].astype(float)
        known.iloc[-1] = (first_share * known.iloc[-1]).round()
        known["US"] = known.sum(axis=1)
        tables.append(known.stack().rename("observation").reset_index().assign(as_of=week + pd.Timedelta(days=4)))
    return pd.concat(tables, ignore_index=True)
