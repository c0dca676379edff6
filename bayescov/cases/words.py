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
WEEK = (
    r"week(?!day)|woche(?!ntag)|semaine|semana|settimana|vecka|viikko|tydzien|tyden|недел|周|週"
    r"|\b(wk|[ck]w|se|ew|sem|semepi|uke|uge|epiwk|yrwk|yearwk|yw)\b"
)
MMWR_WEEK = r"\b(cdc|se|ew|semepi)\b|\bepi|epidemiolog"
ISO_WEEK = r"woche|\bkw\b|vecka|viikko|\b(uke|uge)\b"
MONTH = r"month|monat|maand|\b(mois|mes|mese|manad|mon|yearmon|ym)\b|месяц|月"
QUARTER = r"quarter|quartal|trimestre|kwartaal"
YEAR = r"year\b|jahr\b|jaar\b|\b(yr|annee|ano|anio|anno|rok|ar|vuosi)\b|год|年"
SEASON = r"season|saison|temporada|stagione|seizoen"
DAY = r"\b(days?|dias?|jours?|tage?|giorno|dag|dzien)\b|день|^日$"
PERIOD_START = (
    r"start|begin|commenc|anfang|week of\b|semaine du\b|first day|开始|開始|начал"
    r"|\b(from|von|ab|debut|inicio|inicial|ini|inizio|dal|desde|van|vanaf|w c|wc|sdate)\b"
)
PERIOD_END = (
    r"\bend|end(e|ing|date)?\b|last day|结束|終了|\b(to|until|through|bis|fin|fim|final|fine|hasta|ate|edate)\b"
)
REVISION = r"updated|last update|as of|loaded|export|download|retriev"
RELEASE = (
    rf"{REVISION}|asof|version|\bissue|release|vintage|snapshot|publi[cksz]|datenstand|\bstand\b"
    r"|extract|actualiza|atualiza|mise a jour|aggiorn|\bcorte\b"
)
REPORT = r"report|notif|melde|meldung|receiv|declara|signal|entered|entry|digita|segnala|registr|rapport|报告"
DELAY = r"^((report(ing)?|melde) ?)?(delay|lag|verzug|retraso|atraso|delai|ritardo)( in)?( (days?|weeks?|d|w))?$"
ONSET = r"onset|symptom|sintom|erkrank|发病|発症"
# Of one person, in a line list.
IDENTIFIER = (
    r"^((case|patient|person|record|subject|fall|caso|cas|paciente) ?)?(u?id|identifier|no|nr|num|nummer|numero)$"
    r"|^(case|patient|person|subject|fall|caso|paciente)( number)?$|^id (de |do )?(case|caso|cas|patient|paciente)$"
)
NOT_A_CASE = r"^(discarded|not a case|non case|negative|ruled out|excluded|descartad[oa])$"
DEFINITION = r"definition|definicion|definicao|definizione"

CUMULATIVE = r"\bcum(?!b)\w*|\w*[ck]umul\w*|\b(kum|running|to date)\b|累计"
# "New" only before a word for counts, or New York's totals would be taken as daily.
NEW = (
    r"\bnew(ly)? ?(count|case|death|conf|pos|infect|recover|adm|hosp|test|report|diag|covid|total|$)"
    r"|\b(daily|weekly|monthly|neue?|nuev[oa]s|nov[oa]s|nuovi|nouveaux)\b|新增"
)
INCREMENT = r"\b(increase|incidence|incident|change)\b"
TOTAL = r"\btotal|\btot\b|gesamt"
GENERIC_COUNT = r"\b(counts?|value|n|number|anzahl|level|observation|valor|valeur|wert)\b"

# The first that fits names the measure, so "hospitalCases" and "deathsAmongCases" are not cases.
MEASURES = {
    "deaths": r"death|\bdead\b|\bdied\b|deceas|fatal|\btode|verstorb|\bdeces\b|deced|muert|fallec|obito|死亡",
    "recovered": r"recover|cured|discharg|genesen|guari|gueri|recuper|治愈",
    "prevalence": r"\bactive|prevalen|current|\bbeds?\b|hospital|\bicu\b|occup|convalesc|^level$",
    "other": r"probable|suspect|negativ|\btest(s|ed)\b|vaccin|admission|admitted",
    "cases": r"case|confirm|positiv|detection|infect|fallzahl|inciden|\bfa?elle\b|falle?\b|\bcas(os|i)?\b|确诊|病例",
}
DERIVED = (
    r"\b(per|rate|ratio|avg|average|mean|ma|pct|share|index|density)\b|smooth|rolling|percent|positivity"
    r"|100 ?k|100 ?000|million|inzidenz|\d ?(d|days?|tage)\b"
)
PERCENT = r"percent|prozent|porcent|pourcent|\b(pct|perc|wili|per cent)\b"
PROPORTION = r"\b(props?|proportions?|shares?|fraction|anteil)\b"
# Of values that have a denominator, whose sum over places or strata means nothing. Cases per day do add up.
RATIO = (
    rf"{PERCENT}|{PROPORTION}|\b(rates?|ratio|index(?! case)|density|conc|copies|tasa|taux)\b"
    r"|positivity|concentrat|inzidenz|100 ?k|100 ?000|\b(gc|cp) ?m?l\b"
    r"|\bper ?(\d|capita|mil|thousand|hundred|lit|gram|pop|person|head|inhab|(k|m?l|g)\b)"
)
CONCENTRATION = r"\b(conc|copies|load|titer|titre|rna|per m?l|(gc|cp) ?m?l)\b|concentrat"
# Of a column whose cells say what the values are.
QUANTITY = r"\b(target|units?|metric|measure|indicator|signal|variable|statistic|type)\b"
SITE = r"\b(site|plant|wwtp|sewershed|catchment|pathogen|virus|gene|target)\b"
MMWR_ONLY = r"mmwr|\bcdc\b|\bepi ?w"
POPULATION = (
    r"^(total )?(population|pop|pop ?data|pop ?estimate|einwohner|bevoe?lkerung|poblacion|populacao|popolazione)"
    r"( \d{4})?$"
)
# The units of a population. Those that end in a number or a letter are too easily something else outside a heading.
THOUSANDS = r"\b(thousands?|tausend|tsd|milliers?|miles de|en miles|milhares|migliaia|(in|x) ?1 ?000 ?s?|1? ?000 ?s)\b"
MILLIONS = r"\b(millions?|millionen|millones|milhoes|milioni|mio|mln)\b"
SHORT_THOUSANDS = r"\b(1 ?000|000|k|ths|thous|miles)$"
SHORT_MILLIONS = r"\b(mn|mil{1,2}|in m|1 000 000|1000000)$"
CODE = r"\b(fips|u?id|geoid|code|iso|zip|key|ags)( ?\d)?\b"
NOT_A_COUNT = (
    rf"{CODE}|{DELAY}|^(lat|latitude|long?|lng|longitude|((iso|mmwr|epi) ?)?(year|week)|month|day|index"
    r"|unnamed.*|column 1)$"
)

# From the broadest to the narrowest.
PLACE_LEVELS = (
    r"\b(country|countryname|countries|nation|pays|pais|adm ?0)\b",
    r"\b(state|province|provincia|bundesland|canton|prefecture|estado|adm ?1)\b",
    r"\b(county|adm(in)? ?2|district|landkreis|kreis|departement)\b",
    r"\b(city|town|municipality|borough|municipio|commune)\b",
)
COUNTY_LEVEL = 2
PLACE = r"^(region|regione|location|place|area|territory|jurisdiction|entity)( name)?$"
AGE = r"\b(age ?(group|grp|band|class|cat)?s?|alter|edad|idade|eta|etari[ao]|wiek)\b|alters|leeftijd|年龄|年齢"
STRATUM = rf"{AGE}|\b(sex[eo]?|sesso|gender|race|ethnicity|transmission|category|variant|geschlecht|geslacht)\b"
SEX = (
    r"^(m|f|w|h|(fe)?males?|(wo)?men|ma?e?nnlich|weiblich|hommes?|femmes?|hombres?|mujer(es)?|masculino|femm?[ie]nino)$"
)
REMARK = r"\b(notes?|comments?|remarks?|footnotes?|url|link)\b"
# In the cell of a date. Not folded, since its marks are punctuation.
FOOTNOTE = r"^\s*[*#†]|^\D+:|[^\W\d]{2,}\W+[^\W\d]{2,}\W+\w"

ALL = (
    r"^((grand |sub ?)?(totals?|totale|totaal|totalt|sum|summe)|gesamt|insgesamt|overall|both( sexes)?|all( \w+s)?"
    r"|alle|tous( ages)?|tod[oa]s|ensemble|tutti|всего|итого|合计|合計|総数)$"
)
REMAINDER = (
    r"^(unknown|unk|unassigned|unallocated|not stated|out of \w+|unbekannt|inconnue?|desconocid[oa]|ignorad[oa])$"
)


def measure_of(heading: str) -> str | None:
    """What a heading counts, if it says: one of `MEASURES`."""
    return next((measure for measure, pattern in MEASURES.items() if says(pattern, heading)), None)


def place_level(heading: str) -> int | None:
    """The position in `PLACE_LEVELS` of a column of place names, if its heading says."""
    if says(CODE, heading):
        return None
    return next((level for level, pattern in enumerate(PLACE_LEVELS) if says(pattern, heading)), None)


def is_population(heading: str) -> bool:
    """Whether a heading is that of a population, in any unit."""
    units = rf"{MILLIONS}|{SHORT_MILLIONS}|{THOUSANDS}|{SHORT_THOUSANDS}|\b(in|en|of|people|persons)\b"
    return says(POPULATION, re.sub(units, " ", words(heading.replace("×", " x "))))


def is_place(heading: str) -> bool:
    return place_level(heading) is not None or says(PLACE, heading)
