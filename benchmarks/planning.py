"""Tuning and sweeping five classes, on one thread: python benchmarks/planning.py"""

import timing  # isort: skip

import numpy as np
import yardstick

import accumq as aq


def five_classes():
    """The yardstick's queue, first come, first served, with targets that need other rates."""
    model = aq.from_dict(yardstick.model())
    classes = [c.replace(priority_rate=1, target=aq.Target(8 * 1.6**k, 0.8)) for k, c in enumerate(model.classes)]
    return model.replace(classes=classes)


def main():
    model, triage = five_classes(), aq.example("ctas")
    weights = {f"c{k}": 5 - k for k in range(5)}
    tunings = {
        "five rates, for the largest least slack": lambda: aq.tune(model),
        "five rates, for the least weighted mean wait": lambda: aq.tune(model, weights=weights),
        "the triage example": lambda: aq.tune(triage),
    }
    for what, tune in tunings.items():
        assert tune().feasible
        timing.report(f"tune {what}", timing.best_time(tune, 3), "s", at_most=2)
    timing.report("the largest volume for five rates", timing.best_time(lambda: aq.capacity(model), 1), "s")

    model, hundred = aq.tune(model).model, np.linspace(0.5, 1.05, 100)
    grids = {
        "4 rates": {f"c{k}.priority_rate": np.linspace(0.05, 1, 10) for k in range(1, 5)},
        "volume and a rate": {"volume": hundred, "c4.priority_rate": np.linspace(0, 1, 100)},
        "service mean and arrival rate": {"c0.service.mean": hundred, "c4.arrival_rate": 0.09 * hundred},
    }
    for what, grid in grids.items():
        for means in (False, True):
            # The yardstick is timed beside each sweep, so that both meet the same load on the machine.
            seconds = timing.best_time(lambda grid=grid, means=means: aq.sweep(model, grid, means=means), 3)
            title = f"10,000 settings x 5 targets{' and means' * means}: {what}"
            timing.report(title, seconds / timing.yardstick_time(), "x", at_most=3)


if __name__ == "__main__":
    main()
