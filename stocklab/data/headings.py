"""What a heading says that its column holds.

A heading is *recognised* when every word of it is known. One that only contains a known word, such as
"Hake catch", is a *suggestion*: a reader may follow it, but must say so.
"""

import re
import unicodedata
from typing import NamedTuple

from stocklab.data.numbers import Cell, text


def _table(**kinds: str) -> dict[str, str]:
    return {word: kind for kind, names in kinds.items() for word in names.split()}


#: The words that name each kind of column. In a heading with several, the earliest kind here wins.
_NOUNS = _table(
    cv="cv",
    se="se sd stderr error sem",
    timing="timing",
    unrelated="advice advised tac tacs quota limit limits forecast predicted projected price value revenue "
    "eur usd nok lower upper low high lo hi lcl ucl effort note notes comment comments source class f fbar "
    "sst temperature",
    index="index indices indice indeks cpue lpue survey surveys abundance abundancia abondance индекс",
    catch="catch catches landings landing landed yield harvest removals captura capturas capture captures "
    "desembarques debarquements fang fange fangst landinger catture vangst saalis улов вылов",
    spawners="spawners spawner escapement ssb",
    recruits="recruits recruit recruitment return returns",
    biomass="biomass biomasa biomasse tsb",
    year="year years yr yrs yearclass season ano anio annee anno jahr ar aar jaar vuosi rok год 年",
    stock="stock stockid fishstock species",
    age="age ages alder edad alter idade возраст",
)
_RANK = list(dict.fromkeys(_NOUNS.values()))
#: Whole headings that their words would not explain: CMSY's and SPiCT's among them.
_PHRASES = _table(
    catch="ct obs_c obsc catch_per_year",
    index="bt obs_i obsi",
    year="time time_c year_class 年份",
    timing="time_i",
    stock="stock_key_label fish_stock",
)
_QUALIFIERS = _table(  # words that do not change what a heading is
    unit="t mt kt ton tons tonne tonnes kg g gram grams lb lbs pounds thousand thousands million millions "
    "n no nr number numbers fish mm cm m km h hr hour hours day days yr year years tow haul trip set hook "
    "hooks per unit units metric percent count",
    plain="total totale totales annual yearly reported observed obs nominal official commercial "
    "standardised standardized std relative mean estimated weight live brood fishing calendar name code id "
    "the of in de d del",
)
_UNITS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_CATCH_RATE = re.compile(r"\b(catch (rates?|per \w+)|(kg|t|n|tonnes|fish|numbers?) per \w+)")
_SUMMARIES = _table(
    sum="total totals totalt totale totaal sum sums subtotal gesamt summe suma somme итого всего 合计",
    mean="mean means average avg moyenne promedio mittel",
    other="median max min maximum minimum",
)


class Reading(NamedTuple):
    """A column's kind, or None; and whether its heading was recognised whole."""

    kind: str | None
    whole: bool


def words(heading: Cell) -> list[str]:
    """Return the words of a heading, in lower case, without accents, punctuation or (units)."""
    plain = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _UNITS.sub(" ", text(heading)))
    letters = unicodedata.normalize("NFKD", plain.casefold())
    plain = "".join(c for c in letters if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", re.sub(r"\b(\w)\.(?=\w\b)", r"\1", plain))


def units(heading: Cell) -> str | None:
    """Return what a heading has in brackets."""
    return found[1].strip() if (found := _UNITS.search(text(heading))) else None


def is_unit(cell: Cell) -> bool:
    """Whether a cell holds nothing but a unit, such as "kg", "t/h" or "(thousands)"."""
    named = not isinstance(cell, float) and text(cell).lower() not in ("haul", "tow", "trip", "set", "fish")
    return named and all(_QUALIFIERS.get(w) == "unit" or set(w) == {"0"} for w in words(cell))


def subject(heading: Cell) -> set[str]:
    """Return the words that say what a heading is about: "survey" for "Survey CV" or "Survey (log SE)"."""
    aside = {"log", "ln", "standard", "of", "the"}
    found = {w for w in words(heading) if w not in aside and _NOUNS.get(w) not in ("cv", "se", "timing")}
    return found if not all(map(is_unit, found)) else set()


def recognise(heading: Cell) -> Reading:
    """Return what a column holds, judging by its heading."""
    found = [word.rstrip("0123456789") or "n" for word in words(heading)]
    if (phrase := "_".join(found)) in _PHRASES:
        return Reading(_PHRASES[phrase], True)
    inside = [w for w in words(units(heading) or "") if w not in ("log", "ln")]
    if len(inside) == 1 and _NOUNS.get(inside[0]) in ("cv", "se", "unrelated") and inside != ["effort"]:
        found += inside
    found = re.sub(r"\bcpue (of )?effort\b", "cpue", _CATCH_RATE.sub("cpue", " ".join(found))).split()
    if "rate" in found:
        return Reading("unrelated", True)
    if "index" in map(_NOUNS.get, found):  # the value of a catch is money, but that of an index is itself
        found = [word for word in found if word != "value"]
    kinds = {_NOUNS[word] for word in found if word in _NOUNS}
    kind = min(kinds, key=_RANK.index, default=None)
    ours = kind == "index" and text(heading).startswith("index_")
    known = all(word in _NOUNS or word in _QUALIFIERS for word in found)
    return Reading(kind, bool(kind) and (ours or known))


def summary_in(label: Cell) -> str | None:
    """Return "sum", "mean" or "other" if a label has a whole word for one: "Total 2001", but not "Summer"."""
    found = text(label).lower().replace(":", " ").replace("-", " ").split()
    return next((_SUMMARIES[word] for word in found[:1] + found[-1:] if word in _SUMMARIES), None)
