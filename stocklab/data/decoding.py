"""From bytes to text, for files that may not say how they were encoded."""

import codecs
import contextlib
import locale
import re
import sys
import unicodedata

from stocklab.errors import DataError, DataWarning

_MARKS = [("utf-32", codecs.BOM_UTF32_LE), ("utf-32", codecs.BOM_UTF32_BE), ("utf-8-sig", codecs.BOM_UTF8)]
_MARKS += [("utf-16", codecs.BOM_UTF16_LE), ("utf-16", codecs.BOM_UTF16_BE)]
_USUAL = ("cp1252", "cp1254", "mac_roman", "cp1250", "cp1251", "gbk")
#: What Windows uses for each language. A computer set to UTF-8 still gets files from its neighbours.
_BY_LANGUAGE = {
    "cp1250": "bs cs hr hu pl ro sk sl sq",
    "cp1251": "be bg mk ru sr uk",
    "cp1253": "el",
    "cp1254": "az tr",
    "cp1257": "et lt lv",
    "cp932": "ja",
    "cp949": "ko",
    "cp950": "zh_HK zh_TW",
    "gbk": "zh_CN zh_SG",
}
_AMONG_LETTERS = "\xa0–—’´·"


class EncodingGuess(DataWarning, UnicodeWarning):
    """Text in the result came from a file whose code page had to be guessed."""


def _own_code_pages() -> list[str]:
    """Return the code pages in which this computer's own programs would save a file."""
    pages = [locale.getencoding(), locale.getpreferredencoding(False)]
    with contextlib.suppress(ValueError):
        language = locale.getlocale()[0] or ""
        wanted = {language, language.partition("_")[0]}
        pages += [page for page, names in _BY_LANGUAGE.items() if wanted & set(names.split())]
    return pages + ["mac_roman"] * (sys.platform == "darwin")


def _script(letter: str) -> str:
    name = unicodedata.name(letter, "?").partition(" ")[0]
    return "CJK" if name in ("HIRAGANA", "KATAKANA", "KATAKANA-HIRAGANA") else name


def _oddness(text: str) -> int:
    """Count the words that nobody would write: a wrong code page gives symbols and capitals inside them."""
    found = {w for w in re.findall(r"(?:[A-Za-z]|[^\0-\x7f])+", text[:100_000]) if not w.isascii()}
    used = set("".join(found).lower())
    odd = int(bool(used & set("çü") and used & set("ýþð")))  # Turkish, read as Icelandic
    for word in found:
        letters = [c.isalpha() and c not in "ªºµƒˆˇ" for c in word]
        scripts = {_script(c) for c, letter in zip(word, letters, strict=True) if letter}
        signs = [i for i, c in enumerate(word) if not letters[i] and c not in _AMONG_LETTERS]
        odd += bool(
            any(unicodedata.category(c)[0] == "C" for c in word)
            or (scripts != {"CJK"} and any(any(letters[:i]) and any(letters[i:]) for i in signs))
            or (sum(letters) > 2 and any(word[i] not in "“”„‘«»…（）、，。：°®™²€" for i in signs))
            or len(signs) > 2 + 9 * (scripts == {"CJK"})
            or len(scripts) > 1
            or (not word.isupper() and any(c.isupper() and not c.isascii() for c in word[1:]))
            or (scripts == {"LATIN"} and re.search(r"[^\0-\x7f]{4}|^[^\0-\x7f]{2,}$|.þ$", word) is not None)
            or (scripts == {"CJK"} and len(word.encode("gb2312", "ignore")) < len(word))
        )
    return odd


def _code_page(content: bytes) -> str:
    """Return the first code page, the computer's own first, that gives plausible words."""
    old_mac = ["mac_roman"] * (b"\n" not in content and bool(re.search(rb"[a-z][\x80-\x9f]", content)))
    scores: dict[str, int] = {}
    for page in dict.fromkeys([*_own_code_pages(), *old_mac, *_USUAL]):
        with contextlib.suppress(UnicodeError, LookupError):
            scores[page] = _oddness(content.decode(page))
            if not scores[page]:
                return page
    import charset_normalizer

    if best := charset_normalizer.from_bytes(content).best():
        scores.setdefault(best.encoding, _oddness(str(best)))
    return min(scores, key=scores.__getitem__, default="cp1252")


def decode(content: bytes, name: str, encoding: str | None) -> tuple[str, str | None]:
    """Return the text with plain line endings, and the code page if that had to be guessed."""
    encoding = encoding or next((codec for codec, mark in _MARKS if content.startswith(mark)), None)
    if encoding is None and content.count(0) > len(content) / 4:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    guessed = None
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            cure = "Give the right encoding=."
            raise DataError(f"{name} cannot be read as {encoding}: {error}. {cure}") from None
        text = content.decode(guessed := _code_page(content), errors="replace")
    if "\0" in (text := text.rstrip("\0\x1a")) or text.startswith("%PDF"):
        raise DataError(f"{name} is neither text nor a workbook. Save the table as CSV or xlsx.")
    return re.sub(r"\r(?:\r*\n)?", "\n", text.replace("\ufeff", "")), guessed
