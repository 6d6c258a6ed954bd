"""Time and peak memory of `accumq fit` on logs of a million rows. Run: python benchmarks/fit.py [ROWS]

The goal is under 20 s and 1 GB, or 60 s with --servers auto.
Each time is also given as a ratio to pandas.read_csv on the same rows.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

GOAL_SECONDS, GOAL_WITH_SERVERS, GOAL_MB = 20, 60, 1000
#: Arrivals per minute, and mean service minutes.
CLASSES = {"high": (0.4, 4.0), "middle": (0.6, 6.0), "low": (1.0, 8.0)}
LOGS = {
    "duration.csv": "ISO date-times and a duration",
    "start-end.csv": "three ISO date-times to the microsecond",
    "european.csv": "31.01.2024 dates, semicolons, decimal commas",
    "numbers.tsv": "plain numbers",
    "calls.csv": "three date-times, wait, talk, wrap-up, outcome",
    "duration.xlsx": "a workbook with date-times and a duration",
}


def write_logs(folder: Path, rows: int) -> None:
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(1)
    rates, means = np.array(list(CLASSES.values())).T
    kind = rng.choice(len(rates), rows, p=rates / rates.sum())
    minutes, service = np.cumsum(rng.exponential(1 / rates.sum(), rows)), rng.gamma(2, means[kind] / 2)
    base = pd.DataFrame({"id": np.arange(rows), "class": np.array(list(CLASSES))[kind], "agent": kind * 7 + 100})

    def stamps(offsets: np.ndarray, unit: str) -> np.ndarray:
        return (np.datetime64("2024-01-01") + (offsets * 6e7).astype("timedelta64[us]")).astype(f"datetime64[{unit}]")

    timed = base.assign(arrival=stamps(minutes, "s"), service_minutes=service.round(4))
    timed.to_csv(folder / "duration.csv", index=False)
    timed.to_csv(folder / "european.csv", index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S")
    start = minutes + rng.exponential(3, rows)
    three = base.assign(arrival=stamps(minutes, "us"), start=stamps(start, "us"), end=stamps(start + service, "us"))
    three.to_csv(folder / "start-end.csv", index=False)
    calls = three.assign(wait_min=start - minutes, talk_min=service, wrap_min=service / 9, outcome="answered")
    calls.to_csv(folder / "calls.csv", index=False)
    base.assign(arrival=minutes, service=service).to_csv(folder / "numbers.tsv", index=False, sep="\t")
    write_workbook(folder / "duration.xlsx", timed)


def write_workbook(path: Path, table) -> None:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(list(table))
    for row in table.itertuples(index=False):
        sheet.append(row)
    book.save(path)


def measure(*arguments: str) -> tuple[float, float, float, bytes]:
    """The wall seconds, CPU seconds, peak megabytes and output of a Python process."""
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {arguments}")
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak, output


def main(rows: int) -> int:
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        # In a process of its own, since a child's peak memory starts from its parent's.
        measure(__file__, str(rows), folder)
        print(f"{f'{rows:,} rows':<46} {'wall s':>7} {'CPU s':>6} {'x pandas':>8} {'MB':>5} {'worst error':>11}")
        for name, title in LOGS.items():
            path = str(Path(folder) / name)
            separator = {"european.csv": ";", "numbers.tsv": "\t"}.get(name, ",")
            as_text = path.replace(".xlsx", ".csv")
            yardstick = measure("-c", f"import pandas; pandas.read_csv({as_text!r}, sep={separator!r})")[1]
            wall, cpu, peak, output = measure("-m", "accumq", "fit", path, "--servers", "20", "--json")
            error = max(
                abs(found[key] / true - 1)
                for found in json.loads(output)["classes"]
                for key, true in zip(("arrival_rate", "service_mean"), CLASSES[found["name"]], strict=True)
            )
            met = cpu < GOAL_SECONDS and peak < GOAL_MB and error < 10 / rows**0.5
            missed |= not met
            figures = f"{wall:7.1f} {cpu:6.1f} {cpu / yardstick:8.1f} {peak:5.0f} {error:11.2%}"
            print(f"{title:<46} {figures}  {'met' if met else 'MISSED'}", flush=True)
        calls = str(Path(folder) / "calls.csv")
        wall, cpu, peak, _ = measure("-m", "accumq", "fit", calls, "--by", "hour", "--servers", "auto", "--json")
        missed |= not (met := cpu < GOAL_WITH_SERVERS and peak < GOAL_MB)
        title = "the calls, --by hour --servers auto"
        print(f"{title:<46} {wall:7.1f} {cpu:6.1f} {'':8} {peak:5.0f} {'':11}  {'met' if met else 'MISSED'}")
    return int(missed)


if __name__ == "__main__":
    if len(sys.argv) > 2:
        write_logs(Path(sys.argv[2]), int(sys.argv[1]))
    else:
        sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000))
