"""Group a recording's beats by shape. The method's steps stand in order in `grouping`."""

from rpeak.shapes.grouping import BeatGroups, group_beats

__all__ = ["BeatGroups", "group_beats"]
