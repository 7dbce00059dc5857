from tests.benchmarks.compare import lasting_slowdowns


def clock(**times):
    clocks = {name: iter(each) for name, each in times.items()}
    return lambda names: {name: next(clocks[name]) for name in names or clocks}


def test_a_slowdown_counts_only_if_it_lasts_and_is_not_the_machines():
    kept = clock(noisy=[1, 1, 1], slowed=[1] * 6, steady=[1], drifting=[1, 3])
    today = clock(noisy=[9, 2, 1], slowed=[3, 2, 4, 3, 3, 3], steady=[1.2], drifting=[3, 3])
    assert lasting_slowdowns(kept, today, 0.25) == {"slowed": 2}
