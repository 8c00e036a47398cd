"""`python -m benchmarks.accuracy [CASE...]`: the default method's error, and its doubts.

Windows are 10 s with a hop of 1 s, and every window counts. The real cases take about a minute; the
simulated ones film each of eight portraits, which takes about a quarter of an hour in all.
"""

import sys
from collections.abc import Callable, Sequence

from benchmarks import accuracy_real, accuracy_simulated
from schemas.errors import suggest

_REAL: dict[str, Callable[[], None]] = {
    "cameras": accuracy_real.report_cameras,
    "toolbox": accuracy_real.report_toolbox,
    "bidmc": accuracy_real.report_bidmc,
    "ubfc": accuracy_real.report_ubfc,
    "infrared": accuracy_real.report_infrared,
    "macaque": accuracy_real.report_macaque,
}


def main(names: Sequence[str]) -> None:
    known = [*_REAL, *accuracy_simulated.CASES]
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"Unknown case '{unknown[0]}'. {suggest(unknown[0], known)}")
    names = names or known
    for name in names:
        if name in _REAL:
            _REAL[name]()
    accuracy_simulated.report([name for name in names if name not in _REAL])


if __name__ == "__main__":
    main(sys.argv[1:])
