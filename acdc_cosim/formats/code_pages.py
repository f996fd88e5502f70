"""Which Windows code page a text is in: the one in which its words look like a language."""

import re
from itertools import islice, pairwise

_NON_ASCII = re.compile(rb"[A-Za-z]?[\x80-\xff][\x40-\xff]*")
_SAMPLE_WORDS, _SAMPLE_BYTES = 200, 64
_SIGNS = "°±²³µ§©®€£×÷·«»„“”‘’–—…\xa0"  # noqa: RUF001


def _letters(first: int, last: int) -> str:
    return "".join(map(chr, range(first, last + 1)))


# The lower-case letters of each language, beyond ASCII. Of pages that fit alike, the first wins.
_LATIN = {
    "cp1252": "äöüßé àâæçéèêëîïôœùûü áéíñóúüºª áàâãçéêíóôõúºª àèéìòù åäöæøé áðéíóúýþæö äöõüšž",
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű čćđšž ăâîşţ",
    "cp1254": "çğıİöşüâî",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž",
}
_OTHER = {"cp1251": _letters(0x430, 0x45F) + "ґ", "cp1253": _letters(0x3AC, 0x3CE)}
_OTHER |= {"cp1255": _letters(0x5D0, 0x5EA), "cp1256": _letters(0x621, 0x6D2)}
# These scripts share their codes, so only their most frequent letters tell them apart.
_FREQUENT = {"cp1251": "оеаинтср", "cp1253": "αοιετνσρ", "cp1255": "יוהמלארת", "cp1256": "اليمونرت"}
# Nearly any two bytes are a character in these, so only the common ones count: their codes.
_DOUBLE_BYTE = {
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "cp936": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "cp950": rb"[\xa1\xa4-\xc6][\x40-\xfe]",
}


def likely_code_pages(data: bytes) -> list[str]:
    """The best first, and then those that fit as well but read otherwise."""
    words = [found[0][:_SAMPLE_BYTES] for found in islice(_NON_ASCII.finditer(data), _SAMPLE_WORDS)]
    sample = b" ".join(words)
    others = sorted(
        _OTHER, key=lambda p: -sum(map(sample.decode(p, "replace").count, _FREQUENT[p]))
    )
    fits = {page: _fit(words, page) for page in (*_LATIN, *others, *_DOUBLE_BYTE)}
    if not (best := max(fits.values())):
        return ["cp1252"]
    readings: dict[str, str] = {}
    for page in (page for page, fit in fits.items() if fit == best):
        readings.setdefault(sample.decode(page, "replace"), page)
    return list(readings.values())


def _fit(words: list[bytes], page: str) -> int:
    """How many of the words could be of one language."""
    if page in _DOUBLE_BYTE:
        common = re.compile(rb"[\x40-\x7f]?(?:(?:%s){2,}+[\x40-\x7f]*+)+" % _DOUBLE_BYTE[page])
        return sum(bool(common.fullmatch(word)) for word in words)
    texts = [word.decode(page, "replace") for word in words]
    alphabets = _LATIN[page].split() if page in _LATIN else [_OTHER[page]]
    return max(sum(_is_word(text, each, page in _LATIN) for text in texts) for each in alphabets)


def _is_word(text: str, alphabet: str, is_latin: bool) -> bool:
    for word in re.split(rf"[@\[-`{{-~{_SIGNS}]", text):
        special = [letter for letter in word if not letter.isascii()]
        if not special:
            continue
        if any(letter not in alphabet and letter.lower() not in alphabet for letter in special):
            return False
        if is_latin and len(special) == len(word) > 2:  # accents alone make no word
            return False
        if not is_latin and len(special) < len(word):
            return False
        # But for the k of a unit, a capital does not follow a small letter.
        if any(one.islower() and two.isupper() for one, two in pairwise(word.lstrip("kк"))):
            return False
    return True
