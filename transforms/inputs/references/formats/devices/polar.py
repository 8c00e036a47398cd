"""Polar Sensor Logger exports whose columns need more than their names: PPG, ECG and PPI.

Its HR and RR files are ordinary tables.
"""

import numpy as np

from schemas.recording import ReferenceKind, ReferenceSource
from transforms.inputs.parsing.table import Table
from transforms.inputs.parsing.timestamps import Times, parse_times
from transforms.inputs.references.intervals import from_intervals
from transforms.inputs.references.series import SLOW_HZ, Sampling, Series, as_intervals_s


def recognise(table: Table, source: ReferenceSource) -> Series | None:
    """The series in such an export, or None if the table is something else."""
    if (phone := table.find("phone timestamp")) is None:
        return None
    if (column := table.find("pp interval")) is not None:
        if source.column or source.kind not in (None, "intervals"):
            return None
        return _pulse_intervals(table, phone, column)
    kind: ReferenceKind = "ecg" if "ecg" in table.names else "ppg"
    # The three channels of a PPG are one pulse under three light sources.
    columns = [at for at, name in enumerate(table.names) if name.startswith(("channel", "ecg"))]
    if source.column:
        columns = [at for at in columns if at == table.find(source.column)]
    sensor = table.find("sensor timestamp")
    if sensor is None or not columns or source.kind not in (None, kind):
        return None
    return Series(
        location=table.location,
        kind=kind,
        values=np.mean([table.numbers(column) for column in columns], axis=0),
        times=_sensor_times(table, phone, sensor),
        label=f"Polar {kind.upper()}",
        timed_by="the sensor's clock, set by the phone's",
    )


def _pulse_intervals(table: Table, phone: int, column: int) -> Series:
    interval_s = as_intervals_s(table.numbers(column), f"{table.location}: {table.label(column)}")
    # The sensor sets this flag on the intervals that movement may have spoiled.
    if (blocker := table.find("blocker")) is not None:
        interval_s[table.numbers(blocker) == 1] = np.nan
    sampling = Sampling(parse_times(table, phone, SLOW_HZ), 1.0, table.label(phone))
    return from_intervals(table.location, "Polar PPI", interval_s, sampling)


def _sensor_times(table: Table, phone: int, sensor: int) -> Times:
    """The sensor's steady clock, set by the phone's, which knows the date but jitters."""
    by_phone = parse_times(table, phone, SLOW_HZ)
    elapsed_s = parse_times(table, sensor, SLOW_HZ).elapsed_s
    lag_s = np.nanmedian(by_phone.elapsed_s - elapsed_s)
    if not np.nanmedian(np.abs(by_phone.elapsed_s - elapsed_s - lag_s)) < 1:
        return by_phone  # A spreadsheet has rounded the nanoseconds away.
    return Times(elapsed_s, by_phone.origin_s + float(lag_s), by_phone.clock)
