"""What a file's variables mean: axes, units, calendars and packing, as CF defines them."""
