"""Checks of line searches and inner minimisers."""

import numpy as np

from pensdpy.testing.conformance.bench import Bench, call, expect, expect_close, newton_direction, present


def descends(bench: Bench) -> None:
    for point in bench.points(bench.run()):
        newton = newton_direction(point)
        # The long directions leave the domain.
        for d in (1e-2 * newton, newton, 1e4 * newton, -1e3 * point.gradient):
            found = present(
                call(bench.component.search, point.F, point, d), "it finds no step along a descent direction"
            )
            step = found.x - point.x
            expect_close(step, abs(step @ d) / (d @ d) * d, 1e-8, "the new point does not lie along the direction")
            expect(found.F is point.F and found.value < point.value, "the new point does not lower F")


def minimises(bench: Bench) -> None:
    run = bench.run()
    for start in bench.points(run):
        x = start.x.copy()
        minimum = bench.component.minimise(start, run)
        point = minimum.point
        expect(np.array_equal(start.x, x), "it changes the x that it starts from")
        expect(point.F is start.F and point.value < start.value, "it does not lower F")
        expect(minimum.steps > 0 and not minimum.failed, "it lowers F but reports no steps, or a failure")
        left = np.linalg.norm(point.gradient) / np.linalg.norm(start.gradient)
        expect(left < 0.1, f"it ends with {left:.2g} of the gradient left")
