"""A spill in the surface currents of MET Norway's Nordic-4km model, off Lofoten."""

# It flows evenly for the first day, and is mapped after the second.
PLACE = 13.35, 67.2
START = "2016-02-02T12:00:00"
SPILL_SECONDS, END_SECONDS = 86400, 2 * 86400
DIFFUSIVITY = 10.0
