"""Whatever is stored comes back as it was."""

from contextlib import suppress

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from tocsin.domain.errors import TocsinError
from tocsin.domain.input.cells import pack_cells, unpack_cells
from tocsin.domain.log import entries
from tocsin.domain.log.models import ModelVersion, pack_arrays, unpack_arrays
from tocsin.store import codecs
from tocsin.store.backup.archive import Piece, read_pieces, writing
from tocsin.store.partition.model_codec import decode_model, encode_model
from tocsin.store.redis.address import parse_address
from tocsin.store.redis.connection import FORMAT
from tocsin_detectors.traffic import Cells

numbers, names = st.integers(-(2**62), 2**62), st.text()
models = st.builds(
    ModelVersion,
    numbers,
    numbers,
    st.binary(),
    numbers,
    numbers,
    numbers,
    numbers,
    st.just("history"),
)
log_entries = st.one_of(
    st.builds(
        entries.Rows, st.lists(names), st.binary(), st.binary(), st.none() | numbers, st.booleans()
    ),
    st.builds(entries.Tick, numbers),
    st.builds(entries.Configure, names, names),
    st.builds(entries.Delete, names),
    st.builds(entries.Flush, names),
    st.builds(entries.Refit, names, st.just("request")),
    st.builds(entries.Rollback, names, models),
    st.builds(
        entries.Fitted, names, numbers, numbers, numbers, st.none() | models, st.none() | names
    ),
    st.builds(entries.Closed, names, st.binary()),
)


@given(log_entries, names, numbers)
def test_entries(entry, stream, place):
    assert codecs.decode_entry(codecs.encode(entry)) == entry
    parked = entries.Parked(stream, place, place, entry)
    assert codecs.decode_parked(codecs.encode(parked)) == parked


def stored(arrays):
    model = ModelVersion(1, 1, pack_arrays(arrays), 5, 0, 100, 100, "schedule", 3, 120)
    packed = encode_model(model)
    assert decode_model(packed) == model
    return packed


@given(arrays.arrays(np.uint32, st.sampled_from([0, 7, 168, 169, 7 * 30])))
def test_a_model_of_any_floats(bits):
    assert stored({"profile": bits.view(np.float32), "other": bits})


def test_days_of_one_shape_are_stored_once():
    random = np.random.default_rng(0)
    alike = np.outer(random.uniform(1, 2, 7), random.uniform(1, 2, 288))
    sizes = [len(stored({"week": x.ravel().astype("f4")})) for x in (alike, random.permuted(alike))]
    assert sizes[0] < sizes[1] / 3


@given(
    st.dictionaries(
        st.text("abc_", min_size=1),
        arrays.arrays(arrays.scalar_dtypes(), arrays.array_shapes(min_dims=0, min_side=0)),
    )
)
def test_named_arrays(model):
    def essence(named):
        return {name: (x.dtype, x.shape, x.tobytes()) for name, x in named.items()}

    assert essence(unpack_arrays(pack_arrays(model))) == essence(model)


@given(st.lists(st.tuples(st.integers(-99, 99), *[st.none() | names] * 4, st.floats(-1e20, 1e20))))
def test_cells(rows):
    cells = Cells.of_rows(rows)
    again = unpack_cells(pack_cells(cells))
    assert again.names == cells.names
    assert np.array_equal(again.records, cells.records)


@given(
    st.lists(st.builds(Piece, names, st.just("hash"), st.lists(st.binary()), numbers)), st.data()
)
def test_a_backup_is_read_whole_or_refused(tmp_path, pieces, data):
    file = tmp_path / "backup"
    file.unlink(missing_ok=True)
    with writing(file, FORMAT) as write:
        for piece in pieces:
            write(piece)
    assert list(read_pieces(file)) == pieces
    damaged = bytearray(file.read_bytes())
    damaged[data.draw(st.integers(0, len(damaged) - 1))] ^= data.draw(st.integers(1, 255))
    file.write_bytes(damaged)
    with suppress(TocsinError):
        assert list(read_pieces(file)) == pieces


@given(
    st.sampled_from(["redis", "rediss", "redis+sentinel", "http", ""]),
    st.text("@:/?#,[]%=&a1", max_size=6),
    st.text("@:/?#,[]%=&a1", max_size=12),
)
def test_no_url_shows_its_password(scheme, marks, rest):
    try:
        shown = repr(parse_address(f"{scheme}://:hunter{marks}hunter@host{rest}"))
    except TocsinError as error:
        shown = str(error)
    assert "hunter" not in shown
