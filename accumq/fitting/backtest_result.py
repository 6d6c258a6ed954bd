"""What `backtest` returns, as data, as tables and in words."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from accumq.model.queue import Model
from accumq.reporting.tables import Table, as_html, class_label, unit_suffix

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: The words for a largest gap of up to this share.
_AGREEMENTS = {"close": 0.03, "fair": 0.06, "rough": 0.12, "poor": math.inf}
_IN_WORDS = {
    "close": "agrees closely with",
    "fair": "agrees fairly well with",
    "rough": "agrees only roughly with",
    "poor": "does not agree with",
}
_SIDES = ("observed", "predicted")
_MOST_NAMED = 5
#: Periods that are far off limit the verdict if they have more than this share of the customers.
_MANY = 0.25


@dataclass(frozen=True)
class Gap:
    """One share, in the log and by the model. `margin` is how far apart chance could put them."""

    #: As in "wait more than 30".
    words: str
    observed: float
    predicted: float
    margin: float

    @property
    def size(self) -> float:
        return abs(self.observed - self.predicted)

    def __str__(self) -> str:
        return f"{self.observed:.0%} {self.words} in the log, and {self.predicted:.0%} in the model"


def gaps_of(row: dict[str, Any]) -> list[Gap]:
    """The gap in each share that both sides have, for one group of customers."""

    def shares(figures: dict[str, Any]) -> list[float]:
        return [*figures["sf"].values(), figures["abandonment_probability"]]

    words = [*(f"wait more than {t}" if float(t) else "wait" for t in row["observed"]["sf"]), "leave"]
    seen, predicted = (row[side] for side in _SIDES)
    margins = map(math.hypot, shares(seen["errors"]), shares(predicted["errors"]))
    return [gap for gap in map(Gap, words, shares(seen), shares(predicted), margins) if not math.isnan(gap.size)]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Observed beside predicted: for all customers, for each class, and for each period."""

    model: Model
    #: How the model was solved.
    method: str
    at: tuple[float, ...]
    notes: tuple[str, ...]
    _source: str
    _whole: dict[str, Any]
    _classes: list[dict[str, Any]]
    _periods: list[dict[str, Any]]

    @property
    def largest_gap(self) -> float:
        """The largest difference between an observed and a predicted share, over all customers."""
        return max((gap.size for gap in gaps_of(self._whole)), default=math.nan)

    @property
    def agreement(self) -> str:
        """By the largest gap: "close", "fair", "rough" or "poor". It is rough at best if the periods' errors cancel."""
        if self._cancelling:
            return "rough"
        return next((word for word, most in _AGREEMENTS.items() if self.largest_gap <= most), "poor")

    @property
    def _cancelling(self) -> int:
        """How many periods are far off, if they have many of the customers and the total hides that."""
        off = [row["arrivals"] for row in self._periods if _plainly_off(row)]
        return len(off) * (sum(off) > _MANY * self._whole["arrivals"] and self.largest_gap <= _AGREEMENTS["fair"])

    @property
    def verdict(self) -> str:
        """How well they agree, in a sentence or two."""
        if not (gaps := gaps_of(self._whole)):
            return "The model predicts nothing for these customers."
        worst = max(gaps, key=lambda gap: gap.size)
        gap = f"the largest gap is {100 * worst.size:.1f} points ({worst})"
        if self._cancelling:
            periods = f"it is far off in {self._cancelling:,} of {len(self._periods):,} periods"
            return f"The model {_IN_WORDS['rough']} the log: {periods}, although over all customers {gap}."
        text = f"The model {_IN_WORDS[self.agreement]} the log: {gap}."
        if self.agreement == "close":
            return text
        if worst.size <= worst.margin:
            return f"{text} The log's own ups and downs could account for that."
        return f"{text} The model is too {'optimistic' if worst.observed > worst.predicted else 'pessimistic'} there."

    def __repr__(self) -> str:
        return f"<Backtest ({self.agreement}): the largest gap is {100 * self.largest_gap:.1f} points>"

    def to_dict(self) -> dict[str, Any]:
        """What `accumq backtest --json` prints. Errors are 95% half-widths."""
        return {
            "agreement": self.agreement,
            "largest_gap": self.largest_gap,
            "verdict": self.verdict,
            "method": self.method,
            "time_unit": self.model.time_unit,
            "at": list(self.at),
            "all": self._whole,
            "classes": self._classes,
            "periods": self._periods,
            "notes": BacktestView(self).remarks(),
        }

    def to_frame(self) -> "pd.DataFrame":
        """A row for each period and class, as `accumq backtest --csv` prints. An empty name stands for all."""
        import pandas as pd

        return pd.DataFrame(BacktestView(self).rows()).set_index(["period", "class"])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw observed and predicted shares against the time waited, and below that by period."""
        from accumq.fitting.backtest_plot import plot_backtest

        return plot_backtest(self.model, self._whole, self._classes, self._periods, ax)

    def _repr_html_(self) -> str:
        view = BacktestView(self)
        return as_html(view.lines(), view.tables())


@dataclass(frozen=True)
class BacktestView:
    """The ResultView of a Backtest."""

    backtest: Backtest

    def rows(self) -> list[dict[str, Any]]:
        result, rows = self.backtest, []
        whole: dict[str, Any] = {**result._whole, "name": "", "classes": result._classes}
        for period in (whole, *result._periods):
            groups: list[dict[str, Any]] = [period | {"name": ""}, *period["classes"]]
            for own in groups:
                row = {"period": period["name"], "class": own["name"]} | {
                    k: own[k] for k in ("arrivals", "expected_arrivals")
                }
                for t in own["observed"]["sf"]:
                    row |= {f"{side}_sf_{t}": own[side]["sf"][t] for side in _SIDES}
                rows.append(
                    row
                    | {
                        f"{side}_{key}": own[side][key]
                        for key in ("abandonment_probability", "mean")
                        for side in _SIDES
                    }
                )
        return rows

    def lines(self) -> list[str]:
        result = self.backtest
        heading = f"Back-test on {result._whole['arrivals']:,} customers of {result._source}. Method: {result.method}."
        return [heading, result.verdict, *self.remarks()]

    def remarks(self) -> list[str]:
        result, lines = self.backtest, []
        seen, expected = result._whole["arrivals"], result._whole["expected_arrivals"]
        if abs(seen - expected) > max(0.03 * expected, 3 * math.sqrt(expected)):
            change = f"{abs(seen / expected - 1):.0%} {'more' if seen > expected else 'fewer'}"
            lines.append(f"The log has {change} arrivals than the model expects.")
        classes = [(class_label(row["name"]), row) for row in result._classes if len(result._classes) > 1]
        for kind, rows in (("class", classes), ("period", [(row["name"], row) for row in result._periods])):
            off = {name: gap for name, row in rows if (gap := _plainly_off(row))}
            if off:
                names = sorted(off, key=lambda name: -off[name].size)
                more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
                listed = ", ".join(names[:_MOST_NAMED]) + more
                lines.append(f"By {kind} it is far off for {listed}. For {names[0]}, {off[names[0]]}.")
        return [*lines, *result.notes]

    def tables(self) -> list[Table]:
        result = self.backtest
        by_class = [(class_label(row["name"]), row) for row in result._classes if len(result._classes) > 1]
        groups = {
            "class": [("all", result._whole), *by_class],
            "period": [(row["name"], row) for row in result._periods],
        }
        return [self._table(kind, rows) for kind, rows in groups.items() if rows]

    def _table(self, kind: str, groups: list[tuple[str, dict[str, Any]]]) -> Table:
        def cells(row: dict[str, Any], side: str) -> list[str]:
            figures, count = row[side], row["arrivals" if side == "observed" else "expected_arrivals"]
            shares = (f"{share:.1%}" for share in (*figures["sf"].values(), figures["abandonment_probability"]))
            texts = [side, f"{count:,.0f}", *shares, f"{figures['mean']:.4g}"]
            return ["n/a" if "nan" in text else text for text in texts]

        rows = [[name * (side == "observed"), *cells(row, side)] for name, row in groups for side in _SIDES]
        header = [kind, "", "arrivals", *(f"> {t:g}" for t in self.backtest.at), "leave", "mean"]
        return Table(f"Waits by {kind}{unit_suffix(self.backtest.model.time_unit)}", header, rows)


def _plainly_off(row: dict[str, Any]) -> Gap | None:
    """A group's largest gap, if it is both large and well beyond chance.

    Dozens of gaps are looked at, so one that is just beyond its 95% margin is no news.
    """
    off = [gap for gap in gaps_of(row) if gap.size > max(_AGREEMENTS["rough"], 1.3 * gap.margin)]
    return max(off, key=lambda gap: gap.size, default=None)
