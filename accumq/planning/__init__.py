"""Decisions about a model: tune, capacity, sweep, and plots of where the targets are met."""
