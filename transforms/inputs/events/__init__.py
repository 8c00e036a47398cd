"""Reading event logs: the phases of a recording, and the stretches to leave out.

`events_file.py` is the entry point. A file of an annotation program is read by `annotations.py`.
Any other log is a table (`log_tables.py`), whose columns are given roles (`columns.py`), whose rows
are assigned to recordings (`ownership.py`) and then parsed (`event_rows.py`, `event_times.py`).
Finally `start_stop.py` gives every event its end.
"""
