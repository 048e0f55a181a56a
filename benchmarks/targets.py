"""Print which targets a benchmark met, and set its exit status."""

import sys


def exit_by(targets: dict[str, bool]) -> None:
    for target, met in targets.items():
        print(f"{'met   ' if met else 'MISSED'} {target}")
    sys.exit(not all(targets.values()))
