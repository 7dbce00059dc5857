"""pyhog.dask.fit, on Dask's local scheduler and on a real cluster."""

import pickle
from types import SimpleNamespace

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster, wait
from scipy.special import expit

import pyhog
import pyhog.dask
from pyhog._optimise import plan
from pyhog._sources import cluster, rows
from tests import truth
from tests.support import LOSSES, chunked, make_data, python, shared


def unlike_partitions(loss, count=8000):
    """Each eighth has its own mean and its own category, and within it labels are sorted."""
    random = np.random.default_rng(0)
    group = np.arange(count) * 8 // count
    X = np.column_stack([random.normal(group, [[1], [0.1], [30]]).T, np.eye(8)[group][:, 1:]])
    z = (X[:, 0] - group) * np.cos(group) + X[:, 2] / 30
    y = z + random.normal(size=count) if loss == "squared" else random.random(count) < expit(z)
    order = np.lexsort([y, group])
    return X[order], 1.0 * y[order]


def assert_same_model(model, whole):
    assert model.converged
    assert (abs(model.coef - whole.coef) < 0.25 * whole.stderr).all()
    np.testing.assert_allclose(model.stderr, whole.stderr, rtol=0.01)


@pytest.fixture(params=[1, 64], ids=["one group", "a group each"])
def threads(request):
    with dask.config.set(num_workers=request.param):
        yield


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_unlike_partitions_reach_the_optimum(form, loss, threads):
    X, y = unlike_partitions(loss)
    blocks = da.from_array(X, ((0, *[500] * 8, 0, 3999, 1), (10,)))
    model = pyhog.dask.fit(blocks.map_blocks(form), y, loss=loss, stderr=True)
    assert truth.relative_gap(model, X, y, loss=loss) < 1e-4
    assert_same_model(model, pyhog.fit(X, y, loss=loss, stderr=True))


@pytest.mark.parametrize("loss", LOSSES)
def test_column_steps_reach_the_optimum_when_sorted_by_label(loss, threads, monkeypatch):
    monkeypatch.setattr(plan, "ALWAYS_WHITEN", 0)
    monkeypatch.setattr(plan, "NEVER_WHITEN", 0)
    X, y = make_data(4000, 60, loss, 0.1)
    X, y = X.toarray()[y.argsort()], np.sort(y)
    blocks = da.from_array(X, (1000, 60)).map_blocks(sp.csr_array)
    model = pyhog.dask.fit(blocks, y, loss=loss, l2=1e-3, tol=1e-7)
    assert truth.relative_gap(model, X, y, loss=loss, l2=1e-3) < 2e-7


def test_a_data_frame_with_text_labels_weights_and_empty_partitions():
    X, y = make_data(3000, 3, "logistic")
    frame = pd.DataFrame(X, columns=list("abc")).assign(y=np.where(y > 0, "yes", "no"), w=y + 2)
    kept = frame.sort_values("y", ignore_index=True).assign(keep=np.arange(3000) // 500 != 2)
    lazy = dd.from_pandas(kept, npartitions=6).query("keep")
    kept, options = kept.query("keep"), {"loss": "logistic", "stderr": True}
    model = pyhog.dask.fit(lazy[list("abc")], lazy.y, sample_weight=lazy.w, **options)
    assert_same_model(model, pyhog.fit(kept[list("abc")], kept.y, sample_weight=kept.w, **options))
    assert (model.names, model.classes.tolist(), model.rows) == (tuple("abc"), ["no", "yes"], 2500)


def keyed_table():
    X, y = make_data(2000, 3)
    return pd.DataFrame(X, columns=list("abc")).assign(
        y=y, w=np.exp(y), key=np.arange(2000) * 7 % 50
    )


def reordered(how, folder):
    lazy = dd.from_pandas(keyed_table(), npartitions=4)
    if how == "parquet":
        lazy.to_parquet(folder)
        return dd.read_parquet(folder)
    keys = dd.from_pandas(pd.DataFrame({"key": range(50), "more": 1}), npartitions=3)
    return {
        "merge": lambda: lazy.merge(keys, on="key", broadcast=False),
        "shuffle": lambda: lazy.shuffle("key"),
        "sort": lambda: lazy.sort_values("key"),
        "set_index": lambda: lazy.set_index("key"),
        "at random": lambda: lazy.map_partitions(
            lambda part: part.sample(frac=1, ignore_index=True)
        ),
    }[how]()


def assert_rows_keep_their_labels(lazy):
    model = pyhog.dask.fit(lazy[list("abc")], lazy.y, sample_weight=lazy.w)
    frame = keyed_table()
    X, y, weights = frame[list("abc")].to_numpy(), frame.y.to_numpy(), frame.w.to_numpy()
    assert truth.relative_gap(model, X, y, loss="squared", sample_weight=weights) < 1e-4


REORDERINGS = ["merge", "shuffle", "sort", "set_index", "at random", "parquet"]


@pytest.mark.parametrize("how", REORDERINGS)
def test_rows_keep_their_labels(how, tmp_path):
    assert_rows_keep_their_labels(reordered(how, tmp_path))


def test_rows_that_cannot_be_paired_are_refused():
    frame, lazy = keyed_table(), reordered("shuffle", None)
    with pytest.raises(ValueError, match="separate shuffles"):
        pyhog.dask.fit(lazy[list("abc")].values, lazy.y.values)
    X, y = (dd.from_pandas(each, npartitions=1, sort=False) for each in (frame, frame.y[::-1]))
    with pytest.raises(ValueError, match="same index in different orders"):
        pyhog.dask.fit(X, y)


ABC = list("abc")
PERSISTED = {
    "X": lambda lazy: (lazy[ABC].persist(), lazy.y, lazy.w),
    "y": lambda lazy: (lazy[ABC], lazy.y.persist(), lazy.w),
    "weights": lambda lazy: (lazy[ABC], lazy.y, lazy.w.persist()),
    "each": lambda lazy: (lazy[ABC].persist(), lazy.y.persist(), lazy.w.persist()),
    "array": lambda lazy: (lazy[ABC].values.persist(), lazy.y.values, lazy.w.values),
}


def assert_paired(X, y, weights):
    model, frame = pyhog.dask.fit(X, y, sample_weight=weights), keyed_table()
    X, y, weights = frame[ABC].to_numpy(), frame.y.to_numpy(), frame.w.to_numpy()
    assert truth.relative_gap(model, X, y, loss="squared", sample_weight=weights) < 1e-4


@pytest.mark.parametrize("part", PERSISTED)
def test_a_part_persisted_from_a_merge_is_refused(part):
    with pytest.raises(ValueError, match=r"separate shuffles.*persist that frame"):
        assert_paired(*PERSISTED[part](reordered("merge", None)))


def test_an_index_that_does_not_name_the_rows_clears_nothing():
    """Two runs of each have equal indexes, whatever the order of their rows."""
    sample = reordered("merge", None).sample(frac=0.5, random_state=0)
    for lazy in (sample, reordered("set_index", None)):
        with pytest.raises(ValueError, match="X and offset may come from separate shuffles"):
            pyhog.dask.fit(lazy[ABC], lazy.y, offset=lazy.w.persist())


def test_labels_fetched_from_another_run_of_a_shuffle_are_refused():
    lazy = reordered("shuffle", None)
    with pytest.raises(ValueError, match="separate shuffles"):
        pyhog.dask.fit(lazy[ABC].to_dask_array(lengths=True), lazy.y.compute().to_numpy())


def test_a_part_persisted_from_a_random_function_is_refused():
    with pytest.raises(ValueError, match="other rows each time"):
        assert_paired(*PERSISTED["X"](reordered("at random", None)))


@pytest.mark.parametrize(
    ("how", "part"), [("csv", "X"), ("csv", "each"), ("pandas", "each"), ("unique index", "X")]
)
def test_parts_whose_order_is_certain_may_be_persisted(how, part, tmp_path):
    lazy = dd.from_pandas(keyed_table(), npartitions=2)
    if how == "csv":
        lazy = dd.read_csv(lazy.to_csv(tmp_path, index=False))
    elif how == "unique index":
        lazy = lazy.assign(id=lazy.a).set_index("id", divisions=[-9, 0, 9])
    assert_paired(*PERSISTED[part](lazy))


def test_a_persisted_merge_may_be_split_in_any_way():
    frame = reordered("merge", None).persist()
    assert_paired(frame[ABC].values, frame.y, frame.w.values)


def test_arrays_persisted_from_frames_with_no_history_get_a_warning():
    lazy = dd.from_pandas(keyed_table(), npartitions=2)
    with pytest.warns(UserWarning, match="computed apart"):
        assert_paired(*dask.persist(lazy[ABC].values, lazy.y.values, lazy.w.values))


@pytest.mark.parametrize("labels_follow", [True, False])
def test_rows_that_are_computed_again_in_another_order(labels_follow, monkeypatch):
    X, y = make_data(300, 2, "logistic")
    random, words = np.random.default_rng(0), np.where(y > 0, "bb", "a")
    order = da.arange(300, chunks=300).map_blocks(lambda block: random.permutation(block))
    rows = order.map_blocks(lambda at: X[at], new_axis=1, chunks=(300, 2), dtype=float)
    labels = order.map_blocks(lambda at: words[at], dtype=words.dtype) if labels_follow else y
    no_memory = SimpleNamespace(usable_memory=lambda: 0, default_threads=lambda: 1)
    monkeypatch.setattr(cluster, "limits", no_memory)
    if labels_follow:
        model = pyhog.dask.fit(rows, labels, loss="logistic")
        assert truth.relative_gap(model, X, y, loss="logistic") < 1e-4
    else:
        with pytest.raises(ValueError, match="other labels for them"):
            pyhog.dask.fit(rows, labels, loss="logistic")


def test_blocks_of_columns_and_labels_split_otherwise():
    X, y = make_data(999, 5)
    model = pyhog.dask.fit(da.from_array(X, (300, 2)), da.from_array(y, 77))
    assert truth.relative_gap(model, X, y, loss="squared") < 1e-4


@pytest.mark.parametrize(("partitions", "expected"), [(1, 8), (3, 2), (20, 1)])
def test_spare_threads_go_to_the_engine(partitions, expected, monkeypatch, many_cpus):
    epoch, threads = rows.Rows.epoch, set()
    monkeypatch.setattr(
        rows.Rows, "epoch", lambda self, *a, **k: threads.add(self.threads) or epoch(self, *a, **k)
    )
    X, y = make_data(12000, 20, "logistic")
    with dask.config.set(num_workers=8):
        pyhog.dask.fit(da.from_array(X, (12000 // partitions, 20)), y, loss="logistic")
    assert threads == {expected}


def test_what_travels_does_not_grow_with_the_rows(monkeypatch):
    total, sizes = cluster.Cluster.total, []

    def weighed(self, task):
        result = total(self, task)
        sizes.append(len(pickle.dumps((task, result))))
        return result

    monkeypatch.setattr(cluster.Cluster, "total", weighed)
    X, y = unlike_partitions("logistic", 40_000)
    pyhog.dask.fit(da.from_array(X, (5000, 10)), y, loss="logistic", stderr=True)
    assert max(sizes) < 6 * 8 * 11**2


ONES = da.ones((6, 2), chunks=(2, 2))


@pytest.mark.parametrize(
    ("X", "y", "cause"),
    [
        (np.ones((6, 2)), np.ones(6), "must be a Dask array"),
        (ONES, np.arange(5), "6 rows but y has 5"),
        (ONES[:0], np.ones(0), "no rows"),
        (
            ONES * np.array([1, 1, 1, np.nan, 1, 1])[:, None],
            [0, 1] * 3,
            "partition 1: X has NaN in row 1",
        ),
        (ONES, np.zeros(6), "only one class"),
        (ONES[ONES[:, 0] > 0], np.arange(6), "split as X is"),
        (ONES[ONES[:, 0] > 0], da.ones(6, chunks=3), "3 partitions but y has 2"),
    ],
)
def test_bad_input(X, y, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        pyhog.dask.fit(X, y, loss="logistic")


def test_dask_is_optional():
    script = "import sys; sys.modules['dask'] = None; import pyhog; import pyhog.dask"
    assert "needs the dask extra" in python("-c", script, status=1).stderr


@pytest.fixture
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **options) as workers, Client(workers) as client:
        yield client


def from_chunks(chunks):
    """One task for each, which the scheduler can run again."""
    blocks = [[da.from_array(array, -1, name=False) for array in chunk] for chunk in chunks]
    return [da.concatenate(column) for column in zip(*blocks, strict=True)]


# A killed worker leaves its sockets to the garbage collector; and the tests' data is in the graph.
ON_A_CLUSTER = pytest.mark.filterwarnings(
    "ignore:Sending large graph",
    "ignore::ResourceWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
)


@pytest.mark.slow
@ON_A_CLUSTER
def test_ordered_forest_on_two_worker_processes(client):
    data = pyhog.read(shared("data/forest.csv.gz"))
    X, y = from_chunks(chunked(16, data.X, data.y))
    model = pyhog.dask.fit(X, y, loss="logistic", l2=1 / len(y))
    assert abs(model.objective / 0.5136906923 - 1) < 2e-4
    full_rank = pyhog.dask.fit(X[:, :13], y, loss="logistic", stderr=True)
    assert_same_model(full_rank, pyhog.fit(data.X[:, :13], data.y, loss="logistic", stderr=True))


@pytest.mark.slow
@ON_A_CLUSTER
def test_rows_keep_their_labels_on_a_cluster(client, tmp_path):
    for how in REORDERINGS:
        assert_rows_keep_their_labels(reordered(how, tmp_path))
    lazy = reordered("shuffle", None)
    with pytest.raises(ValueError, match="separate shuffles"):
        pyhog.dask.fit(lazy[list("abc")].values, lazy.y.values)


@pytest.mark.slow
@ON_A_CLUSTER
def test_persisted_parts_on_a_cluster(client, tmp_path):
    lazy = reordered("merge", None)
    for parts in PERSISTED.values():
        with pytest.raises(ValueError, match="separate shuffles"):
            assert_paired(*parts(lazy))
    with pytest.raises(ValueError, match="separate shuffles"):
        assert_paired(*dask.persist(lazy[ABC].values, lazy.y.values, lazy.w.values))
    # The scheduler can tell that these come from one run of the merge, or from none.
    files = dd.from_pandas(keyed_table(), npartitions=2).to_csv(tmp_path, index=False)
    for frame in (lazy.persist(), dd.read_csv(files)):
        assert_paired(*PERSISTED["each"](frame))
        assert_paired(*dask.persist(frame[ABC].values, frame.y.values, frame.w.values))


@pytest.mark.slow
@ON_A_CLUSTER
def test_the_rows_stay_on_their_workers(client):
    def bytes_received():
        logs = client.run(lambda dask_worker: list(dask_worker.transfer_incoming_log))
        return sum(transfer["total"] for log in logs.values() for transfer in log)

    X = da.random.default_rng(0).normal(size=(400_000, 10), chunks=(100_000, 10))
    X, y = dask.persist(X, da.sin(1e3 * X[:, 1]) < X[:, 0])
    wait([X, y])
    before = bytes_received()
    assert pyhog.dask.fit(X, y, loss="logistic", stderr=True).converged
    assert bytes_received() - before < X.nbytes / 20


@pytest.mark.slow
@ON_A_CLUSTER
def test_a_worker_is_killed_in_the_middle(client, monkeypatch):
    X, y = unlike_partitions("logistic")
    total, rounds = cluster.Cluster.total, []
    doomed = psutil.Process(client.cluster.workers[0].pid)

    def kill_in_the_third(self, task):
        rounds.append(task)
        if len(rounds) == 3:
            assert all(client.has_what().values())
            doomed.kill()
        return total(self, task)

    monkeypatch.setattr(cluster.Cluster, "total", kill_in_the_third)
    chunks = [(X[:0], y[:0]), *chunked(16, X, y)]
    model = pyhog.dask.fit(*from_chunks(chunks), loss="logistic", tol=1e-8)
    assert len(rounds) > 3
    assert not doomed.is_running()
    assert truth.relative_gap(model, X, y, loss="logistic") < 2e-8
