"""What the tutorials use beside toyvar itself. The names in `__all__` are stable."""

from toyvar.course.exercises import check, unfinished
from toyvar.course.reports import show_report
from toyvar.course.sliders import explore
from toyvar.course.stand_in import write_stand_in
from toyvar.course.stations import read_stations

__all__ = ["check", "explore", "read_stations", "show_report", "unfinished", "write_stand_in"]
