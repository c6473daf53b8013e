"""The ways in which English speakers read a number aloud."""

import re

_SMALL = (
    *("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"),
    *("eleven", "twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen"),
    "nineteen",
)
_TENS = ("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
_SCALES = {"trillion": 10**12, "billion": 10**9, "million": 10**6, "thousand": 1000, "hundred": 100}
_ORDINALS = {
    **{"one": "first", "two": "second", "three": "third", "five": "fifth", "eight": "eighth"},
    **{"nine": "ninth", "twelve": "twelfth"},
}
_FRACTIONS = {"1/2": "half", "1/4": "quarter", "3/4": "quarters"}
_CURRENCIES = {"$": ("dollar", "cent"), "£": ("pound", "penny"), "€": ("euro", "cent")}
_ROMAN = re.compile(r"(?=.)(C{0,3})(XC|XL|L?X{0,3})(IX|IV|V?I{0,3})")
_ROMAN_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100}
_LONGEST_CARDINAL = 15  # digits

NUMBER = re.compile(
    r"(?P<currency>[$£€])?"
    r"(?:(?P<hours>[0-9]{1,2}):(?P<minutes>[0-9]{2})(?![0-9])"
    r"|(?P<above>[0-9]{1,2})/(?P<below>[0-9]{1,2})(?![0-9/])"
    r"|(?P<whole>[0-9]{1,3}(?:,[0-9]{3})+(?![0-9])|[0-9]+|(?<!\w)(?=\.[0-9]))"
    r"(?:\.(?P<decimals>[0-9]+))?)"
    r"(?P<suffix>(?i:st|nd|rd|th|'?s)\b)?"
)


def _cardinal(number: int, conjunction: str = "") -> str:
    if number < 20:
        return _SMALL[number]
    if number < 100:
        return _TENS[number // 10 - 2] + (f" {_SMALL[number % 10]}" if number % 10 else "")
    name = next(name for name, size in _SCALES.items() if size <= number)
    count, rest = divmod(number, _SCALES[name])
    tail = f" {conjunction * (rest < 100)}{_cardinal(rest, conjunction)}" if rest else ""
    return f"{_cardinal(count, conjunction)} {name}{tail}"


def _digits(text: str) -> list[str]:
    spelt = " ".join(_SMALL[int(digit)] for digit in text)
    return [spelt, spelt.replace("zero", "oh")] if "0" in text else [spelt]


def _pair(number: int, round_word: str) -> str:
    """The second half of a year, or of a time of day."""
    return round_word if not number else "oh " * (number < 10) + _cardinal(number)


def _integer(text: str) -> list[str]:
    digits = text.replace(",", "")
    if len(digits) > _LONGEST_CARDINAL or (len(digits) > 1 and digits[0] == "0"):
        return _digits(digits)
    number = int(digits)
    ways = [_cardinal(number), _cardinal(number, "and ")]
    if number >= 100 and ways[1].startswith("one "):
        ways.append("a" + ways[1].removeprefix("one"))
    if 100 < number < 10_000 and number % 1000:
        ways.append(f"{_cardinal(number // 100)} {_pair(number % 100, 'hundred')}")
    return ways if "," in text else ways + _digits(digits)


def _ordinal(words: str) -> str:
    head, space, last = words.rpartition(" ")
    return head + space + _ORDINALS.get(last, re.sub("y$", "ie", last) + "th")


def _plural(words: str) -> str:
    return "pence" if words == "penny" else re.sub("y$", "ie", words) + "s"


def _amount(whole: str, decimals: str | None) -> list[str]:
    ways = _integer(whole) if whole else [""]
    if not decimals:
        return ways
    heads = ["zero", "oh", ""] if whole == "0" else ways[:2]
    return [f"{head} point {tail}" for head in heads for tail in _digits(decimals)]


def _money(currency: str, whole: str, decimals: str | None) -> list[str]:
    large, small = _CURRENCIES[currency]
    if not (decimals and len(decimals) == 2):
        unit = large if (whole, decimals) == ("1", None) else f"{large}s"
        amounts = _amount(whole, decimals)[:4]
        return [*(f"{amount} {unit}" for amount in amounts), amounts[0]]
    main, change = _money(currency, whole or "0", None), _cardinal(int(decimals))
    if decimals == "00":
        return main
    coins = f"{change} {small if decimals == '01' else _plural(small)}"
    if not whole.strip("0"):
        return [coins]
    brief = [f"{main[0]} {change}", f"{main[-1]} {change}"]
    return [f"{main[0]} and {coins}", *brief, f"{main[0]} {coins}"]


def number_readings(match: re.Match[str]) -> list[str]:
    """For a match of NUMBER: each reading as words with spaces between, the likeliest first."""
    if match["hours"]:
        hours, minutes = _cardinal(int(match["hours"])), int(match["minutes"])
        ways = [f"{hours} {_pair(minutes, word)}" for word in ("o'clock", "", "hundred")]
    elif match["above"]:
        above, below = _cardinal(int(match["above"])), _cardinal(int(match["below"]))
        part = _FRACTIONS.get(match[0], _ordinal(below) + "s" * (above != "one"))
        ways = [f"{above} {part}", f"{above} {below}", *[f"a {part}"] * (above == "one")]
    elif match["currency"]:
        ways = _money(match["currency"], match["whole"], match["decimals"])
    else:
        ways = _amount(match["whole"], match["decimals"])
    if suffix := (match["suffix"] or "").lower():
        ways = list(map(_plural if suffix.endswith("s") else _ordinal, ways))
    elif match[0].isdecimal() and len(match[0]) <= 2 and 0 < int(match[0]) <= 31:
        ways.append(_ordinal(_cardinal(int(match[0]))))  # a day of the month
    return list(dict.fromkeys(" ".join(way.split()) for way in ways))


def roman_readings(text: str) -> list[str]:
    """As in `Chapter IV` and `Henry VIII`, or [] if the text is no Roman numeral."""
    if len(text) < 2 or not _ROMAN.fullmatch(text):
        return []
    values = [_ROMAN_VALUES[letter] for letter in text]
    number = sum(-v if v < after else v for v, after in zip(values, [*values[1:], 0], strict=True))
    return [_cardinal(number), f"the {_ordinal(_cardinal(number))}"]
