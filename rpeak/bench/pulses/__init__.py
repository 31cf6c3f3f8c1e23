"""The trigger's suite: its interlocks and forecast in rehearsal, and its timing live."""
