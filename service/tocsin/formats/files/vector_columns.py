"""Which columns of a table make a vector: one for each feature, or one that names them all."""

from collections.abc import Hashable, Sequence
from itertools import combinations

from tocsin.domain.errors import InputError
from tocsin.formats.files.columns import ColumnChooser, often_repeat
from tocsin.formats.rows.feature_names import Features, feature_in
from tocsin.formats.tables.table import Table
from tocsin_detectors.arrays import Ints

_MOST_KEYS_PAIRED = 6


def take_vector(
    table: Table, chooser: ColumnChooser, times: Ints
) -> tuple[int | None, int | None, list[int]]:
    """The columns that name streams and features, where there are any, and those of numbers."""
    by, feature = chooser.take_by(), chooser.feature
    if feature is None and (headed := chooser.headed("feature")):
        feature = chooser.take(headed[:1])[0]
    prefixed = [at for at in chooser.free if feature_in(table.headings[at])]
    values = chooser.values or chooser.take(prefixed)
    if feature is not None and not values:
        values = chooser.take(chooser.headed("value"))
    if not (numbers := values or chooser.measures()):
        raise InputError("a vector needs columns of numbers, and none was found: see --value")

    slots = _slots(table, times.tolist(), [at for at in (by, feature) if at is not None])
    if None in (by, feature) and often_repeat(slots):
        key = chooser.take_key(slots, spare=None if numbers[1:] else numbers[0])
        if key is None and by is None and feature is None:
            _refuse_two_keys(table, chooser, slots)
        elif by is None and (feature is not None or len(set(numbers) - {key}) > 1):
            by = key
        else:
            feature = key
    return by, feature, values or chooser.take(chooser.measures())


def features_of(table: Table, feature: int | None, headings: list[str]) -> Features:
    """For the numbers under these headings, row after row."""
    names = [feature_in(heading) or heading for heading in headings]
    if len(set(names)) < len(names):
        names = headings
    if feature is None:
        return Features.of(names * len(table.lines))
    if len(names) == 1:
        return Features.of(table.columns[feature])
    return Features.of([x and f"{x}/{name}" for x in table.columns[feature] for name in names])


def _slots(table: Table, instants: Sequence[Hashable], keys: Sequence[int]) -> list[Hashable]:
    return list(zip(instants, *(table.columns[at] for at in keys), strict=True))


def _refuse_two_keys(table: Table, chooser: ColumnChooser, slots: list[Hashable]) -> None:
    for pair in combinations(chooser.possible_keys(slots)[:_MOST_KEYS_PAIRED], 2):
        if set(pair).isdisjoint(chooser.measures()) and not often_repeat(
            _slots(table, slots, pair)
        ):
            raise InputError(
                f"{' and '.join(map(table.title, pair))} tell apart the rows of one time: give "
                "the one that names streams to --by, or the one that names features to --feature"
            )
