"""Solutions for people to read: summaries, tables, plots and the HTML page."""
