"""Make forcing.csv and observed.csv from the Fulda record in the spotpy package.

Usage: python prepare_data.py .../spotpy/examples/cmf_data/fulda_climate.csv
"""

import csv
import math
import sys
from datetime import datetime
from pathlib import Path

AREA_KM2 = 2976.41
LATITUDE = 50.8  # degrees north, about the middle of the catchment
LATENT_HEAT = 2.45  # MJ/kg


def radiation(day_of_year: int, latitude: float) -> float:
    """Extraterrestrial radiation in MJ/m²/day (FAO-56, equations 21 to 25)."""
    phi, season = math.radians(latitude), 2 * math.pi * day_of_year / 365
    declination = 0.409 * math.sin(season - 1.39)
    sunset = math.acos(-math.tan(phi) * math.tan(declination))
    exposure = sunset * math.sin(phi) * math.sin(declination)
    exposure += math.cos(phi) * math.cos(declination) * math.sin(sunset)
    return 24 * 60 / math.pi * 0.0820 * (1 + 0.033 * math.cos(season)) * exposure


def oudin_pet(temperature: float, day_of_year: int, latitude: float) -> float:
    """Potential evaporation in mm/day (Oudin et al. 2005)."""
    return radiation(day_of_year, latitude) / LATENT_HEAT * max(0.0, temperature + 5) / 100


def main(source: Path) -> None:
    forcing, observed = ["date,precip_mm,temp_c,pet_mm"], ["date,q,q_m3s"]
    _units, *rows = csv.DictReader(source.read_text(encoding="utf-8").splitlines())
    for row in rows:
        day = datetime.strptime(row["date"], "%d.%m.%Y").date()
        pet = oudin_pet(float(row["tmean"]), day.timetuple().tm_yday, LATITUDE)
        forcing.append(f"{day},{row['Prec']},{row['tmean']},{pet:.3f}")
        observed.append(f"{day},{float(row['Q']) * 86.4 / AREA_KM2:.5f},{row['Q']}")
    for name, lines in (("forcing.csv", forcing), ("observed.csv", observed)):
        Path(__file__).with_name(name).write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
