"""How names are compared, and what the words in a table's headings mean."""

import re
import unicodedata
from functools import lru_cache

_ACCENTS_AND_MARKUP = re.compile(r"[\u0300-\u036f]|\x1b\[[\d;]*m|</?[a-z]+ ?/?>")


@lru_cache(maxsize=2**14)
def fold(text: str) -> str:
    """``text`` without letter case, accents, markup, punctuation or spare spaces."""
    plain = _ACCENTS_AND_MARKUP.sub("", unicodedata.normalize("NFKD", text)).casefold()
    return " ".join("".join(" " if unicodedata.category(c)[0] in "PZC" else c for c in plain).split())


def words(heading: str) -> str:
    """A heading folded, with ``newCases`` parted into its words."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z0-9])", " ", heading).replace("%", " percent "))


@lru_cache(maxsize=2**14)
def says(pattern: str, heading: str) -> bool:
    return re.search(pattern, words(heading)) is not None


DATE = r"date|datum|fecha|\b(data|day|dia|jour|tag|time|timestamp|week|wk)\b|日期|日付|дата"
WEEK = r"week|\bwk\b|woche|semaine|semana"
PERIOD_START = r"start|begin|commenc|week of\b"
REVISION = r"updated|last update|as of|loaded|export|download|retriev"

CUMULATIVE = r"\bcum(?!b)\w*|\w*[ck]umul\w*|\b(kum|running|to date)\b|累计"
# "New" only before a word for counts, or New York's totals would be taken as daily.
NEW = (
    r"\bnew(ly)? ?(count|case|death|conf|pos|infect|recover|adm|hosp|test|report|diag|covid|total|$)"
    r"|\b(daily|weekly|neue|nuev[oa]s|nov[oa]s|nuovi|nouveaux)\b|新增"
)
INCREMENT = r"\b(increase|incidence|incident|change)\b"
TOTAL = r"\btotal|\btot\b|gesamt"
GENERIC_COUNT = r"\b(counts?|value|n|number|anzahl|level)\b"

# The first that fits names the measure, so "hospitalCases" and "deathsAmongCases" are not cases.
MEASURES = {
    "deaths": r"death|\bdead\b|\bdied\b|deceas|fatal|\btode|verstorb|\bdeces\b|deced|muert|fallec|obito|死亡",
    "recovered": r"recover|cured|discharg|genesen|guari|gueri|recuper|治愈",
    "prevalence": r"\bactive|prevalen|current|\bbeds?\b|hospital|\bicu\b|occup|convalesc|^level$",
    "other": r"probable|suspect|negativ|\btest(s|ed)\b|vaccin|admission|admitted",
    "cases": r"case|confirm|positiv|infect|inciden|\bfa?elle\b|falle?\b|\bcas(os|i)?\b|确诊|病例",
}
DERIVED = (
    r"\b(per|rate|ratio|avg|average|mean|ma|pct|share|index|density)\b|smooth|rolling|percent|positivity"
    r"|100 ?k|100 ?000|million|\d ?(d|days?)\b"
)
POPULATION = r"^(total )?(population|pop|pop ?data|pop ?estimate|einwohner|poblacion)( \d{4})?$"
CODE = r"\b(fips|u?id|geoid|code|iso|zip|key|ags)( ?\d)?\b"
NOT_A_COUNT = rf"{CODE}|^(lat|latitude|long?|lng|longitude|year|month|day|week|index|unnamed.*|column 1)$"

# From the broadest to the narrowest.
PLACE_LEVELS = (
    r"\b(country|countries|nation|pays|pais)\b",
    r"\b(state|province|provincia|bundesland|canton|prefecture|estado)\b",
    r"\b(county|admin ?2|district|landkreis|kreis|departement)\b",
    r"\b(city|town|municipality|borough|municipio|commune)\b",
)
COUNTY_LEVEL = 2
PLACE = r"^(region|regione|location|place|area|territory|jurisdiction|entity)( name)?$"
STRATUM = r"\b(age|agegroup|sex|gender|race|ethnicity|transmission|category|variant|altersgruppe|geschlecht)\b"
REMARK = r"\b(notes?|comments?|remarks?|footnotes?|url|link)\b"
# In the cell of a date. Not folded, since its marks are punctuation.
FOOTNOTE = r"^\s*[*#†]|^\D+:|[^\W\d]{2,}\W+[^\W\d]{2,}\W+\w"

ALL = r"^((grand |sub ?)?(totals?|totale|sum|summe)|gesamt|insgesamt|overall|both( sexes)?|all( \w+s)?|合计)$"
REMAINDER = r"^(unknown|unassigned|unallocated|not stated|out of \w+)$"


def measure_of(heading: str) -> str | None:
    """What a heading counts, if it says: one of `MEASURES`."""
    return next((measure for measure, pattern in MEASURES.items() if says(pattern, heading)), None)


def place_level(heading: str) -> int | None:
    """The position in `PLACE_LEVELS` of a column of place names, if its heading says."""
    if says(CODE, heading):
        return None
    return next((level for level, pattern in enumerate(PLACE_LEVELS) if says(pattern, heading)), None)


def is_place(heading: str) -> bool:
    return place_level(heading) is not None or says(PLACE, heading)
