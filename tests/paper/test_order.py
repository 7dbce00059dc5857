"""Every row exactly once an epoch, in an order that looks random."""

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import pyhog
from tests.reference import row_order
from tests.support import MODES


@given(rows=st.integers(1, 70000), seed=st.integers(0, 2**64 - 1), epoch=st.integers(0, 99))
def test_each_order_is_the_same_permutation_in_every_kernel(rows, seed, epoch):
    first, *others = (row_order(rows, epoch, seed, kernel=kernel) for kernel in pyhog.kernels())
    np.testing.assert_array_equal(np.sort(first), np.arange(rows))
    assert all(np.array_equal(first, other) for other in others)


def test_positions_past_32_bits():
    rows = 2**40 + 12345
    sample = row_order(rows, first=rows - 50000, count=50000)
    assert len(set(sample)) == len(sample)
    assert scipy.stats.kstest(sample / rows, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("rows", [2, 3, 5])
def test_small_permutations_are_equally_likely(rows):
    orders = [tuple(row_order(rows, epoch)) for epoch in range(6000)]
    counts = np.unique(orders, axis=0, return_counts=True)[1]
    assert len(counts) == np.prod(range(1, rows + 1))
    assert scipy.stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("replace", [False, True])
def test_neighbours_and_epochs_are_unrelated(replace):
    order, following = (row_order(500_000, epoch, replace=replace) for epoch in (0, 1))
    pairs = [(order[:-lag], order[lag:]) for lag in (1, 2, 1024)]
    for a, b in [*pairs, (order, following), (np.arange(len(order)), order)]:
        for cell in (lambda rows: rows % 32, lambda rows: rows * 32 // len(order)):
            counts = np.bincount(cell(a) * 32 + cell(b))
            assert scipy.stats.chisquare(counts).pvalue > 1e-4


def test_replacement_misses_a_share_of_one_over_e():
    drawn = np.unique(row_order(100_000, replace=True))
    assert len(drawn) / 100_000 == pytest.approx(1 - np.exp(-1), abs=0.005)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("threads", [1, 2, 10, 64])
@pytest.mark.parametrize(("rows", "batch_size"), [(1, 10), (7, 10), (25, 10), (5003, 7), (5003, 1)])
def test_every_row_is_used_once_an_epoch(mode, threads, rows, batch_size):
    """Row j alone moves x_j, by a known share of what is left each time it is used."""
    X, alpha = scipy.sparse.eye_array(rows, format="csr"), 1e-3
    step = pyhog.Backoff(alpha, 1)
    run = pyhog.solve(
        X, np.ones(rows), mode=mode, threads=threads, batch_size=batch_size, epochs=3, step=step
    )
    per_update = min(rows, batch_size * (threads if mode == "synchronous" else 1))
    np.testing.assert_allclose(run.x, 1 - (1 - alpha / per_update) ** 3, rtol=1e-8)
