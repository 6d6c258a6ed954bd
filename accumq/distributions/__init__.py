"""The objects that users hold: distributions, and the solution that groups them by class."""
