"""Whether a class meets its target. A target has a goal for the wait, or for the share who leave, or both."""

import math
from typing import Any, NamedTuple

from accumq.model.classes import Target, limits_wait

#: A value and its error.
Estimate = tuple[float, float]


class Goal(NamedTuple):
    """`within` is None if the goal is for the share who leave, which must be at most `wanted`."""

    within: float | None
    wanted: float
    achieved: float
    error: float

    @property
    def slack(self) -> float:
        return self.wanted - self.achieved if self.within is None else self.achieved - self.wanted

    @property
    def is_close(self) -> bool:
        return abs(self.slack) < self.error

    @property
    def verdict(self) -> str:
        if math.isnan(self.achieved):
            return "unknown"
        return "too close to call" if self.is_close else "met" if self.slack >= 0 else "missed"


def compliance(target: Target, in_time: Estimate, leaving: Estimate) -> dict[str, Any]:
    """A target as summaries have it, from the shares of the class that are served in time and that leave."""
    found: dict[str, Any] = {"within": target.within, "fraction": target.fraction}
    found |= {"achieved": in_time[0], "met": None, "error": in_time[1]}
    if target.abandonment is not None:
        found |= {
            "abandonment": target.abandonment,
            "abandonment_achieved": leaving[0],
            "abandonment_error": leaving[1],
        }
    verdicts = {goal.verdict for goal in goals_of(found)}
    found["met"] = None if "unknown" in verdicts else all(goal.slack >= 0 for goal in goals_of(found))
    return found | {"too_close_to_call": "too close to call" in verdicts and "missed" not in verdicts}


def goals_of(found: dict[str, Any]) -> list[Goal]:
    """The goals of a target as `compliance` gives it: the wait first, then the share who leave."""
    goals = []
    if limits_wait(Target(found["within"], found["fraction"], found.get("abandonment"))):
        goals.append(Goal(found["within"], found["fraction"], found["achieved"], found["error"]))
    if "abandonment" in found:
        goals.append(Goal(None, found["abandonment"], found["abandonment_achieved"], found["abandonment_error"]))
    return goals


def verdict_of(found: dict[str, Any]) -> str:
    return (
        "too close to call"
        if found["too_close_to_call"]
        else {True: "met", False: "missed", None: "unknown"}[found["met"]]
    )
