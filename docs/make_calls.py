"""Write calls.csv, the tutorial's log: six weeks of a made-up call centre that opens from 9 to 17 on weekdays."""

import csv
import random
from datetime import datetime, timedelta

CALLS_AN_HOUR = {9: 90, 10: 150, 11: 160, 12: 120, 13: 110, 14: 130, 15: 120, 16: 80}
AGENTS = {9: 7, 10: 10, 11: 10, 12: 8, 13: 8, 14: 10, 15: 10, 16: 7}
TALK, PATIENCE = 240, 600  # means, in seconds

rng = random.Random(1)


def calls_of_a_day():
    """The time, wait and talk time of each call, in order of arrival. One who hangs up has a talk time of 0."""
    ends = []
    for hour, rate in CALLS_AN_HOUR.items():
        now = 3600 * hour
        while (now := now + rng.expovariate(rate / 3600)) < 3600 * (hour + 1):
            answered = now
            while sum(end > answered for end in ends) >= AGENTS[min(answered // 3600, 16)]:
                answered = min(3600 * (answered // 3600 + 1), *(end for end in ends if end > answered))
            patience, talk = rng.expovariate(1 / PATIENCE), rng.expovariate(1 / TALK)
            if answered - now > patience:
                yield now, patience, 0
            else:
                ends = [end for end in ends if end > now] + [answered + talk]
                yield now, answered - now, talk


with open("calls.csv", "w", newline="") as file:
    log = csv.writer(file)
    log.writerow(["arrival", "type", "queue_sec", "talk_sec", "outcome"])
    for day in (datetime(2024, 4, 8) + timedelta(days) for days in range(42) if days % 7 < 5):
        for time, wait, talk in calls_of_a_day():
            kind = "priority" if rng.random() < 0.5 else "regular"
            outcome = "answered" if talk else "abandoned"
            log.writerow([day + timedelta(seconds=int(time)), kind, round(wait, 1), round(talk, 1), outcome])
