from lakeshore.batching import in_batches


def test_a_batch_ends_with_the_item_that_fills_it():
    assert list(in_batches([2, 3, 9, 1, 1], abs, 5)) == [[2, 3], [9], [1, 1]]


def test_small_items_fill_a_batch_by_their_number():
    assert list(in_batches([1, 1, 1], abs, 5, most_items=2)) == [[1, 1], [1]]


def test_no_batch_is_empty():
    assert list(in_batches([5], abs, 5)) == [[5]]
    assert list(in_batches([], abs, 5)) == []
