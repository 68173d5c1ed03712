import weakref

import pytest

from dcedenoise.core.stages import stream


class Part:
    def __init__(self, z):
        self.z = z


class Neighbours:
    """A stage that reports which slices it could see, and which were still in memory."""

    def __init__(self, reach):
        self.reach, self.alive = reach, weakref.WeakSet()

    def prepare(self, given):
        self.alive.add(given)
        return given, -given.z

    def finish(self, own, near):
        return own.z, dict(near), sorted(part.z for part in self.alive)


@pytest.mark.parametrize("reach", [0, 1, 3, 9])
def test_a_stage_sees_the_slices_within_its_reach_and_holds_no_others(reach):
    results = list(stream(Neighbours(reach), map(Part, range(6))))
    assert [z for z, _, _ in results] == list(range(6))
    for z, near, alive in results:
        assert near == {other: -other for other in range(6) if abs(other - z) <= reach}
        assert alive == list(range(z, min(z + reach + 1, 6)))
