import pytest

from fdes._batch.stream import spans


@pytest.mark.parametrize(("n_series", "length"), [(1, 9), (9, 700), (297, 6000), (20_000, 2500)])
def test_chunks_cover_the_panel_and_end_small(n_series, length):
    found = spans(n_series, length)
    assert [i for span in found for i in range(*span)] == list(range(n_series))
    sizes = [stop - start for start, stop in found]
    assert sizes == sorted(sizes, reverse=True)
    assert max(sizes[-2:]) <= max(2, n_series // 50)
