"""Orchestration. Start at `flow.py`, which holds the Prefect flow and its five stages.

`driver.py` and `schedule.py` start that flow. `engines/` distribute the work, `running/` holds the
state of one run, and `planning/` decides which work is out of date.
"""
