"""The nested recursions of Fajardo (2015), as printed. They are claims to verify, and solve nothing."""
