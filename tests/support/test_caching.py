"""The cached property that threads can share."""

from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from qkaczmarz_pl._support.caching import cached_property


def test_two_instances_compute_at_once_and_each_only_once():
    both_inside = Barrier(2, timeout=30)

    class Slow:
        @cached_property
        def arrival(self):
            return both_inside.wait()

    pair = Slow(), Slow()
    with ThreadPoolExecutor(2) as pool:
        arrivals = list(pool.map(lambda slow: slow.arrival, pair))
    assert sorted(arrivals) == [0, 1]
    assert [slow.arrival for slow in pair] == arrivals
