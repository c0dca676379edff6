"""Each option that an error or a note suggests is followed, and must give a series."""

import ast
import re

import pandas as pd
import pytest

from bayescov.cases import Cases
from bayescov.errors import InputError

QUOTED = r"'[^']+'"
WAVE = [12, 31, 77, 152, 96, 61, 38, 15]


def suggestions(message):
    pairs = re.findall(
        rf"(?<!['\w])([a-z_]+)=({QUOTED}|True|False|\d+)", re.sub(rf"one of:? ({QUOTED},? ?)+", "", message)
    )
    for name, listed in re.findall(rf"Give (\w+) as (?:one of:? )?((?:{QUOTED}(?:, | or )?)+)", message):
        pairs += [(name, value) for value in re.findall(QUOTED, listed)]
    if named := re.search(rf"((?:{QUOTED}(?: \(as {QUOTED}\))?,? ?)+)\. Name one as (\w+)", message):
        pairs += [(named[2], value) for value in re.findall(QUOTED, re.sub(rf"{QUOTED} \(as", "", named[1]))]
    return [{name: ast.literal_eval(value)} for name, value in dict.fromkeys(pairs)]


def table(headings, dates, *rows):
    """A row for each date and each of ``rows``, in which ``{}`` is a count."""
    lines = [
        f"{date},{row.format(n, n // 3, n + n // 3, 3 * n // 2)}"
        for date, n in zip(dates, WAVE, strict=False)
        for row in rows
    ]
    return "\n".join([headings, *lines, ""])


def days(step, first="2022-01-13"):
    return pd.date_range(first, periods=8, freq=step).strftime("%F")


NESTED = [
    f"{place},{row}"
    for place in ('"Korea, South"', "Spain")
    for row in ("Flu,Flu,{2}", "Flu,A,{0}", "Flu,B,{1}", "RSV,RSV,{1}")
]
ASKING = {
    "calendar": table("year,week,new", [f"2021,{week}" for week in range(1, 9)], "{}"),
    "week or month": table("period,new", range(202101, 202109), "{}"),
    "first date": table("day,new", range(8), "{}"),
    "steady step": table("date,new", days("3D"), "{}"),
    "uneven steps": table("date,new", [f"2022-01-{day}" for day in (10, 12, 15, 19, 21, 26, 28, 31)], "{}"),
    "rolling": table("date,weekly cases", days("D"), "{}"),
    "kind": table("date,total", days("D"), "{}"),
    "order": table("date,new", [f"0{day}/03/2020" for day in range(1, 3)], "{}"),
    "decimal": table("date,new", days("D"), "1.{:03}"),
    "duplicates": table("date,new", days("D"), "{0}", "{1}"),
    "columns": table("date,a,b", days("D"), "{0},{1}"),
    "dates": table("sampled,tested,new", [f"{day},{day}" for day in days("D")], "{}"),
    "nested": table("date,country,pathogen,type,new", days("7D"), *NESTED),
    "names that recur": table("date,county,state,new", days("D"), "Orange,Texas,{0}", "Texas,Maine,{1}"),
    "doubtful total": table("date,category,new", days("D"), "x,{0}", "y,{1}", "z,{3}"),
    "measures": table("date,indicator,new", days("D"), "deaths,{1}", "admissions,{0}"),
    "long history": table("date,new", ["1950-01-01", *days("7D")], "{}"),
    "rising additions": table("date,delay,n", days("D"), "0,{1}", "1,{0}"),
    "percentages": table("date,age,percent_new", days("D"), "0-14,{0}", "15+,{1}"),
    "occupancy": "date,value,daily\n"
    + "".join(f"{day},{n},{n - last}\n" for day, n, last in zip(days("D"), WAVE, [0, *WAVE], strict=False)),
    "no release yet": table("as_of,date,new", [f"2022-02-0{n},{day}" for n in (1, 2) for day in days("D")[:4]], "{}"),
}
NOTING = {
    "weeks": table("date,new", days("7D"), "{}"),
    "ISO": table("week,new", [f"2021-W0{week}" for week in (1, 2, 4)], "{}"),
    "months": table("date,new", days("MS"), "{}"),
    "month labels": table("date,new", [f"2021-0{month}" for month in range(1, 9)], "{}"),
    "padded": table("date,new", days("D"), "{}").splitlines()[0]
    + "".join(f"\n{day:%F},{50 * (day.weekday() == 6)}" for day in pd.date_range("2022-01-03", periods=28)),
    "triangle": table("date,delay,n", days("D"), "0,{0}", "1,{1}"),
}


def follow(read, text, arguments, depth=0):
    """Every suggestion gives a series, or a question about another argument whose answers do."""
    try:
        return [read(text, **arguments)]
    except InputError as error:
        message = str(error)
    assert depth < 3, message
    assert suggestions(message), message
    return [cases for more in suggestions(message) for cases in follow(read, text, arguments | more, depth + 1)]


@pytest.mark.parametrize("name", ASKING)
def test_what_an_error_suggests_works(read, name):
    arguments = {"as_of": "2021-01-01"} if name == "no release yet" else {}
    with pytest.raises(InputError):
        read(ASKING[name], **arguments)
    outcomes = follow(read, ASKING[name], arguments | ({"kind": "daily"} if name == "columns" else {}))
    assert all(isinstance(cases, Cases) for cases in outcomes)


@pytest.mark.parametrize("name", NOTING)
def test_what_a_note_suggests_works_and_changes_the_reading(read, reported, name):
    kind = {"kind": "daily"}
    cases = read(NOTING[name], **kind)
    assert suggestions(" ".join(cases.notes))
    for more in suggestions(" ".join(cases.notes)):
        assert reported(read(NOTING[name], **kind | more)) != reported(cases), more


def test_a_region_is_offered_at_the_broadest_level_that_is_clear(read):
    with pytest.raises(InputError) as error:
        read(ASKING["nested"], region="Korea, South")
    totals = [
        read(ASKING["nested"], **{"region": "Korea, South"} | more).new[0] for more in suggestions(str(error.value))
    ]
    assert sorted(totals) == [4, 16, 20]
