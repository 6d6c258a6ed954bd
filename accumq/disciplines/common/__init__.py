"""What the disciplines are built from: their interface, their parameters, and the queues that several share."""
