"""Dates."""

import datetime

import pandas as pd

Day = str | datetime.date


def parse_day(value: Day, argument: str) -> pd.Timestamp:
    return pd.Timestamp(value).normalize()
