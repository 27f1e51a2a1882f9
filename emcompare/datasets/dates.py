"""The moments that a written date can mean."""

import re
from datetime import UTC, datetime, time, timedelta

ORDERS = ("dmy", "mdy", "ymd")
YEAR = timedelta(days=365.25)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
DATE = re.compile(
    rf"""(?P<day>
        \d{{1,4}} (?P<mark>[-/.]) \d\d? (?P=mark) \d{{1,4}}
        | \d{{1,4}} [-/.\ ]* {_MONTH} [-/,\ ]* \d{{1,4}}
        | {_MONTH} [-/\ ] \d\d? [-/,\ ]+ \d{{2,4}}
        | (?:19|20)\d{{6}}
    )
    (?: [T,\ ]+ (?P<hour>\d\d?) (?P<rest>:[\d:.]+) \ ?(?P<half>[ap]m)?
        \ ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)? )?""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)


def read_date(text: str, order: str) -> datetime | None:
    """The moment meant, if there is one. `order` counts only where the text leaves it open."""
    found = DATE.fullmatch(text)
    if not found:
        return None
    parts = _parts(found["day"])
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha():
        order = "dmy"
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    if len(year) == 2:
        year = ("19" if year >= "69" else "20") + year
    number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
    try:
        date = datetime.fromisoformat(f"{year}-{number:02}-{day:0>2}")
        clock = _clock(found)
    except ValueError:
        return None
    return datetime.combine(date, clock, clock.tzinfo or UTC)


def lacks_century(text: str) -> bool:
    found = DATE.fullmatch(text)
    return found is not None and not re.search(r"\d{4}", found["day"])


def _parts(day: str) -> list[str]:
    if day.isdigit():
        return [day[:4], day[4:6], day[6:]]
    return re.findall(r"\d+|[A-Za-z]+", day)


def _clock(found: re.Match[str]) -> time:
    if not found["hour"]:
        return time()
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "pm")
    zone = (found["zone"] or "").upper().replace("UTC", "Z")
    return time.fromisoformat(f"{hour:02}{found['rest']}{zone}")
