"""Whether 01/02/2026 is in January or February, settled from all the dates of a column."""

from tocsin.formats.ambiguity import AmbiguityError
from tocsin.formats.dates import DateOrder, read_date
from tocsin.formats.quoting import quote

_FLAG = "--date-order dmy or --date-order mdy"
_REWRITE = "write dates like 2026-01-31"


def settle_date_order(dates: dict[str, int]) -> DateOrder | None:
    """None when it makes no difference. `dates` gives a position at which each is found."""
    readings = {text: (read_date(text, "dmy"), read_date(text, "mdy")) for text in dates}
    open_dates = [text for text, (dmy, mdy) in readings.items() if dmy != mdy]
    if not open_dates:
        return None
    day_first = [text for text in open_dates if readings[text][1] is None]
    month_first = [text for text in open_dates if readings[text][0] is None]
    if day_first and month_first:
        fewer, more = sorted((day_first, month_first), key=len)
        cause = f"{quote(fewer[0])} and {quote(more[0])} put day and month in different orders"
        raise AmbiguityError(dates[fewer[0]], cause, _FLAG, _REWRITE)
    # No country that writes dates with dots puts the month first.
    if not (day_first or month_first or all("." in text for text in open_dates)):
        cause = f"{quote(open_dates[0])} could have the day or the month first"
        raise AmbiguityError(dates[open_dates[0]], cause, _FLAG, _REWRITE)
    order: DateOrder = "mdy" if month_first else "dmy"
    if _closer_with_year_first(open_dates, order):
        cause = f"{quote(open_dates[0])} could have the year first (if so, give it four digits)"
        raise AmbiguityError(dates[open_dates[0]], cause, _FLAG, _REWRITE)
    return order


def _closer_with_year_first(dates: list[str], order: DateOrder) -> bool:
    """26-01-05 and 26-01-06 are more likely a day apart than a year."""
    year_first = [day for text in dates if (day := read_date(text, "ymd")) is not None]
    year_last = [day for text in dates if (day := read_date(text, order)) is not None]
    if not year_last or len(year_first) < len(year_last):
        return False
    return max(year_first) - min(year_first) < max(year_last) - min(year_last)
