"""Run SWMM, and exit with an error where SWMM itself would exit 0 on a useless result.

Usage: python run_swmm.py MODEL.inp
"""

import re
import sys
from pathlib import Path

LARGEST_CONTINUITY_ERROR = 5.0  # percent; an unstable run loses or invents water


def main(model: Path) -> None:
    try:
        from swmm.toolkit import solver  # type: ignore[import-untyped, import-not-found, unused-ignore]
    except ImportError:
        sys.exit("This example needs SWMM: pip install swmm-toolkit")
    report = model.with_suffix(".rpt")
    solver.swmm_run(str(model), str(report), str(model.with_suffix(".out")))
    for error in re.findall(r"Continuity Error \(%\) \.+\s*(\S+)", report.read_text(errors="replace")):
        if not abs(float(error)) <= LARGEST_CONTINUITY_ERROR:
            sys.exit(f"SWMM's water balance is off by {error}%; see {report}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
