"""The discrete-event simulator. It shares no formula with the exact engine, so each checks the other.

`events.advance` and `blocking.advance` turn random draws into a log of observations, and `tally` bins that log.
They allocate nothing and return within milliseconds, so the caller holds all state and can always stop.
"""
