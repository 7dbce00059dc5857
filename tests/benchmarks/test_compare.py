from tests.benchmarks.compare import lasting_slowdowns


def test_a_slowdown_counts_only_if_it_lasts():
    clocks = {"noisy": iter([9, 2, 1]), "slowed": iter([3, 2, 4, 3, 3]), "steady": iter([1.2])}

    def measure(names):
        return {name: next(clocks[name]) for name in names or clocks}

    assert lasting_slowdowns(dict.fromkeys(clocks, 1), measure, 0.25) == {"slowed": 2}
