import time

import pytest

from napari_smre.compute import threads
from napari_smre.solvers.refinement import Cancelled, Work


@pytest.mark.parametrize("count", [0, 1, 7])
@pytest.mark.parametrize("voxels", [10, 10**7])
def test_each_keeps_the_order_also_when_nested(count, voxels):
    work = Work(None)
    table = work.each(lambda a: work.each(lambda b: (a, b), range(3), voxels), range(count), voxels)
    assert table == [[(a, b) for b in range(3)] for a in range(count)]


def test_cancelling_stops_the_other_cores_too(monkeypatch):
    monkeypatch.setattr(threads, "CORES", 2)
    work, begun = Work(lambda _: True).span(0.2, 0.4), []

    def tick_until_stopped(item):
        begun.append(item)
        while True:
            time.sleep(0.001)
            work.tick(1)

    with pytest.raises(Cancelled):
        work.each(tick_until_stopped, range(9), 10)
    assert len(begun) <= 2
