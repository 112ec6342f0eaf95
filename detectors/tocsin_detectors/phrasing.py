"""Numbers and lengths of time, as an alarm's summary says them."""

from collections.abc import Sequence

from tocsin_detectors.durations import DAY, HOUR, MILLISECOND, MINUTE, SECOND


def say_number(number: float) -> str:
    """
    >>> [say_number(each) for each in (412.3, 1234567.8, 14.26, 0.01234, 3e15)]
    ['412', '1,234,568', '14.3', '0.0123', '3e+15']
    """
    return f"{number:,.0f}" if 100 <= abs(number) < 1e12 else f"{number:.3g}"


def say_apart(seen: float, usual: float) -> tuple[str, str]:
    """Two numbers, with enough digits to show how far apart they are.

    >>> say_apart(51, 14.26), say_apart(100.1, 100.002), say_apart(2e15 + 4e9, 2e15)
    (('51', '14.3'), ('100.1', '100'), ('2.000004e+15', '2e+15'))
    """
    said, gap = (say_number(seen), say_number(usual)), seen - usual
    for digits in range(4, 18):
        first, second = (float(each.replace(",", "")) for each in said)
        if abs(first - second - gap) <= abs(gap) / 10:
            break
        said = f"{seen:,.{digits}g}", f"{usual:,.{digits}g}"
    return said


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


def say_some(phrases: Sequence[str], count: int, most: int) -> str:
    """The first few of `count` things.

    >>> say_some("abcd", 9, 2)
    'a, b, and 7 more'
    """
    return ", ".join(phrases[:most]) + f", and {count - most:,} more" * (count > most)
