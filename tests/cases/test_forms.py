"""For any series in any form, the total and each period come back. pandas supplies the periods."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayescov.cases import read_cases

seeded = settings(
    max_examples=12,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
ORIGINS = st.dates(datetime.date(1995, 1, 1), datetime.date(2035, 1, 1))
COUNTS = st.lists(st.integers(20, 5000), min_size=8, max_size=60)


def periods(frequency, origin, counts):
    """``frequency`` is pandas', or the days of successive periods from a Monday."""
    if isinstance(frequency, str):
        index = pd.period_range(origin, periods=len(counts), freq=frequency)
        first, last = index.start_time, index.end_time.normalize()
    else:
        lengths = np.resize(frequency, len(counts))
        last = pd.Period(origin, "W").start_time + pd.to_timedelta(lengths.cumsum() - 1, unit="D")
        first = last - pd.to_timedelta(lengths - 1, unit="D")
    return pd.DataFrame({"first": first, "last": last, "n": counts})


def mmwr(truth):
    """A week belongs to the year of its Wednesday."""
    wednesday = (truth["first"] + pd.Timedelta(days=3)).dt
    return wednesday.year, (wednesday.day_of_year - 1) // 7 + 1


def iso(truth, spelling):
    return truth["last"].dt.strftime(spelling)


def padded(truth):
    days = pd.date_range(truth["first"].iloc[0], truth["last"].iloc[-1] + pd.Timedelta(days=1), name="date")
    return truth.set_index("last")["n"].reindex(days, fill_value=0).rename("new").reset_index()


def columns(**cells):
    return lambda truth: pd.DataFrame({name: cell(truth) for name, cell in cells.items()} | {"new": truth["n"]})


def first(truth):
    return truth["first"].dt.strftime("%F")


def last(truth):
    return truth["last"].dt.strftime("%F")


def season(truth):
    """Of a series that starts between July and December."""
    year = truth["last"].dt.isocalendar()["year"].iloc[0]
    return f"{year}-{(year + 1) % 100:02}"


def months_across(truth):
    wide = truth.assign(year=iso(truth, "%Y"), month=iso(truth, "%b")).pivot(index="year", columns="month", values="n")
    return wide.assign(Total=wide.sum(axis=1)).reset_index()


# The frequency, how the table is written, and the arguments that it needs.
FORMS = {
    "days": ("D", columns(fecha=last), {}),
    "week ends": ("W-SAT", columns(date=last), {}),
    "week starts": ("W-SAT", columns(Wochenbeginn=first), {}),
    "Mondays": ("W-SUN", columns(semaine=first), {}),
    "starts, as told": ("W-WED", columns(date=first), {"dated_by": "start"}),
    "ISO weeks": ("W-SUN", columns(period=lambda t: iso(t, "%G-W%V")), {}),
    "KW": ("W-SUN", columns(Kalenderwoche=lambda t: iso(t, "KW %V/%G")), {}),
    "202101, ISO": ("W-SUN", columns(iso_week=lambda t: iso(t, "%G%V")), {}),
    "202101, MMWR": ("W-SAT", columns(epiweek=lambda t: 100 * mmwr(t)[0] + mmwr(t)[1]), {}),
    "year, week": ("W-SAT", columns(ano=lambda t: mmwr(t)[0], semana=lambda t: mmwr(t)[1]), {"calendar": "mmwr"}),
    "fortnights": ((14,), columns(date=last), {}),
    "twice a week": ((4, 3), columns(date=last), {}),
    "twice a week, by starts": ((2, 5), columns(start=first), {}),
    "three times a week": ((2, 2, 3), columns(date=last), {}),
    "every ten days": ((10,), columns(date=last), {"period": 10}),
    "padded weeks": ("W-TUE", padded, {}),
    "padded twice a week": ((4, 3), padded, {}),
    "padded months": ("M", padded, {}),
    "month ends": ("M", columns(date=last), {}),
    "month starts": ("M", columns(date=first), {}),
    "2022-01": ("M", columns(mois=lambda t: iso(t, "%Y-%m")), {}),
    "Jan 2022": ("M", columns(when=lambda t: iso(t, "%b %Y")), {}),
    "year, month": ("M", columns(Jahr=lambda t: iso(t, "%Y"), Monat=lambda t: iso(t, "%B")), {}),
    "Jan-22": ("M", columns(month=lambda t: iso(t, "%b-%y")), {}),
    "months across": ("M", months_across, {}),
    "seasons": ("W-SUN", columns(saison=season, semaine=lambda t: iso(t, "%V")), {"calendar": "iso"}),
    "quarters": ("Q", columns(period=lambda t: t["last"].dt.to_period("Q").astype(str)), {}),
    "years": ("Y", columns(year=lambda t: iso(t, "%Y")), {}),
    "bounds": ((1, 30, 7, 364, 2), columns(von=first, bis=last), {}),
    "bounds in any language": ((3, 9), columns(alku=first, loppu=last), {}),
    "bounds in one cell": ("W-FRI", columns(week=lambda t: first(t) + "/" + last(t)), {}),
    "wide weeks": ("W-SUN", lambda t: pd.DataFrame([["Peru", *t["n"]]], columns=["country", *iso(t, "%G-W%V")]), {}),
    "wide years": ("Y", lambda t: pd.DataFrame([["Peru", *t["n"]]], columns=["country", *iso(t, "%Y")]), {}),
}


def expected(truth):
    return list(zip(first(truth), last(truth), truth["n"], strict=True))


@pytest.mark.parametrize("form", FORMS)
@seeded
@given(ORIGINS, COUNTS, st.booleans())
def test_each_period_comes_back(read, reported, form, origin, counts, backwards):
    frequency, write, arguments = FORMS[form]
    truth = periods(frequency, origin.replace(month=10, day=9) if form == "seasons" else origin, counts[:32])
    text = write(truth)[:: -1 if backwards else 1].to_csv(index=False)
    cases = read(text, kind="daily", **arguments)
    assert reported(cases) == expected(truth)
    assert cases.to_frame()["new"].sum() == cases.cumulative[-1] == truth["n"].sum()


@pytest.mark.parametrize(("frequency", "heading"), [("D", "day"), ("W-THU", "week"), ("M", "month")])
@seeded
@given(ORIGINS, COUNTS, st.integers(0, 30))
def test_numbered_periods_come_back(read, reported, frequency, heading, origin, counts, number):
    truth = periods(frequency, origin, counts)
    text = pd.DataFrame({heading: number + truth.index, "new": counts}).to_csv(index=False)
    assert reported(read(text, first_date=truth["first"][0])) == expected(truth)


@pytest.mark.parametrize("frequency", ["D", "W-SAT", "M", (4, 3)])
@seeded
@given(ORIGINS, COUNTS, st.sets(st.integers(1, 7), max_size=1))
def test_absent_periods_are_filled_at_the_series_own_spacing(reported, frequency, origin, counts, absent):
    truth = periods(frequency, origin, [*counts, 1, 1, 0, 0])
    truth.loc[list(absent), "n"] = 0
    table = truth[truth["n"] > 0][["last", "n"]].set_axis(["date", "new"], axis=1)
    assert reported(read_cases(table, fill_zeros=True, end=truth["last"].iloc[-1])) == expected(truth)


def with_total(truth, random):
    parts = random.multinomial(truth["n"], [0.2, 0.3, 0.49, 0.01])
    groups = {"a": parts[:, 0], "b": parts[:, 1], "c": parts[:, 2], "z": truth["n"]}
    return pd.concat(pd.DataFrame({"date": truth["last"], "category": k, "new": n}) for k, n in groups.items())


def in_releases(truth, random):
    earlier = truth[:-1].assign(n=random.binomial(truth["n"][:-1], 0.8))
    return pd.concat(
        pd.DataFrame({"version": part["last"].max() + pd.Timedelta(days=4), "date": part["last"], "new": part["n"]})
        for part in (truth, earlier)
    )


def as_triangle(truth, random):
    parts = random.multinomial(truth["n"], [0.6, 0.3, 0.1])
    return pd.concat(
        pd.DataFrame({"onset": truth["last"], "reported": truth["last"] + pd.Timedelta(days=7 * lag), "n": n})
        for lag, n in enumerate(parts.T)
    )


def as_line_list(truth, random):
    days = truth["last"].repeat(truth["n"])
    return pd.DataFrame({"case_id": range(len(days)), "onset": days, "age": random.integers(0, 90, len(days))})


@pytest.mark.parametrize("write", [with_total, in_releases, as_triangle, as_line_list])
@seeded
@given(st.sampled_from(["D", "W-SUN"]), ORIGINS, st.integers(6, 30), st.integers(0, 99))
def test_each_case_is_counted_once(reported, write, frequency, origin, length, seed):
    random = np.random.default_rng(seed)
    truth = periods(frequency, origin, random.integers(20, 300, length))
    table = write(truth, random).sample(frac=1, random_state=seed)
    assert reported(read_cases(pd.read_csv(io.StringIO(table.to_csv(index=False))))) == expected(truth)
