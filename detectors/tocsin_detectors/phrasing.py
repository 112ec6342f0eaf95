"""Numbers and lengths of time, as an alarm's summary says them."""

from tocsin_detectors.durations import DAY, HOUR, MILLISECOND, MINUTE, SECOND


def say_number(number: float) -> str:
    """
    >>> [say_number(each) for each in (412.3, 1234567.8, 14.26, 0.01234, 3e15)]
    ['412', '1,234,568', '14.3', '0.0123', '3e+15']
    """
    return f"{number:,.0f}" if 100 <= abs(number) < 1e12 else f"{number:.3g}"


def say_duration(length: int) -> str:
    """
    >>> [say_duration(each) for each in (85 * MINUTE, 150 * MINUTE, 3 * DAY, SECOND)]
    ['85 min', '2.5 h', '3 days', '1 s']
    """
    units = ((2 * DAY, DAY, "days"), (2 * HOUR, HOUR, "h"), (MINUTE, MINUTE, "min"))
    for shortest, size, unit in (*units, (SECOND, SECOND, "s")):
        if length >= shortest:
            return f"{round(length / size, 1):g} {unit}"
    return f"{length / MILLISECOND:g} ms"
