"""When a stream's samples were really taken, and whether its clock and rate can be believed."""
