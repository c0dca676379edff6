"""Rebuild the bundled files: ``python data/tidy.py covid_19_clean_complete.csv state_census.csv``."""

import sys
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent
JHU_COLUMNS = {
    "Date": "date",
    "Country/Region": "country",
    "Province/State": "province",
    "Confirmed": "cases",
    "Deaths": "deaths",
    "Recovered": "recovered",
}


def tidy_jhu(source: str) -> None:
    table = pd.read_csv(source, usecols=list(JHU_COLUMNS)).rename(columns=JHU_COLUMNS)
    table["country"] = table["country"].str.rstrip("*")
    table["province"] = table["province"].where(table["country"] == "China", "")
    table = table.groupby(["country", "province", "date"], as_index=False).sum()
    # A country that never lists a recovery did not report them.
    reported = table.groupby("country")["recovered"].transform("max") > 0
    table["recovered"] = table["recovered"].astype("Int64").where(reported)
    table[list(JHU_COLUMNS.values())].to_csv(
        HERE / "jhu-global.csv.gz", index=False, compression={"method": "gzip", "mtime": 0}
    )


def tidy_census(source: str) -> None:
    names = {"NAME": "region", "ABBR": "code", "POPESTIMATE2019": "population"}
    table = pd.read_csv(source)[list(names)].rename(columns=names)
    table["region"] = table["region"].str.removesuffix(" Commonwealth")
    table.to_csv(HERE / "us-populations.csv", index=False)


if __name__ == "__main__":
    tidy_jhu(sys.argv[1])
    tidy_census(sys.argv[2])
