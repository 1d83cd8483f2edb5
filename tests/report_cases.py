"""Small calibrations for the tests of reports and exports."""

import numpy as np
import yaml
from support import merged

# Text that a page, a plot or a spreadsheet could take for something else.
SCRIPT = "<script>document.title='run'</script>"
PARAMETER = '<b>k$_$"&amp;'
WELL = "=1+1<img src=x>"

MODEL = f"""
import numpy as np

DAYS = np.arange("2001-01-01", "2004-01-01", dtype="datetime64[D]")
RAIN = np.random.default_rng(1).exponential(size=len(DAYS)) ** 3

def flow(gain, k):
    return 0.1 + gain * np.convolve(RAIN, k * np.exp(-k * np.arange(60)))[: len(DAYS)]

def simulate(p):
    gain, k = p["gain"], p[{PARAMETER!r}]
    if gain > 2.4:
        raise ValueError(f"gain {{gain}} is too large " + {SCRIPT!r})
    heads = {{{WELL!r}: 10 + gain, "north": 12 - p["level"], "south": 9 + k}}
    return {{"flow": dict(zip(DAYS.astype(str), flow(gain, k))), "heads": heads, "peak": flow(gain, k).max()}}
"""


def river(project, **changes):
    """Made with gain 1.5 and k 0.2. `level` is best above its bounds; `idle` and `soil` do nothing."""
    project.write("model.py", MODEL)
    model = {}
    exec(MODEL, model)  # noqa: S102
    observed = model["flow"](1.5, 0.2) * np.random.default_rng(2).lognormal(0, 0.15, len(model["DAYS"]))
    rows = [f"{day},{value:.5g}" for day, value in zip(model["DAYS"], observed, strict=True)]
    del rows[200:260]
    project.write("flow.csv", "\n".join(["date,q", *rows, ""]))
    project.write("heads.csv", f"name,head,weight\n{WELL},11.5,1\nnorth,10.5,2\nsouth,9.2,0.5\n")
    (project.folder / "in.tpl").write_bytes(
        b"caf\xe9 {{ gain:8.4f }} {{ soil }} {{ half }}\r\nrun {{ run_id }}\r\n"
    )
    deck = {
        "parameters": {
            "gain": {"bounds": [0.5, 3]},
            PARAMETER: {"bounds": [0.01, 1], "scale": "log"},
            "level": {"bounds": [0, 1]},
            "idle": {"bounds": [0, 1]},
            "soil": {"choices": ["=clay", "loam", "sand"]},
            "half": {"expression": "gain / 2"},
        },
        "simulator": {"function": "model.py:simulate", "templates": {"in.tpl": "input/in.txt"}},
        "fits": {
            "gauge": {
                "output": "flow",
                "observed": {"file": "flow.csv", "column": "q", "index": "date"},
                "metric": "nse",
                "validation": ["2003-01-01", None],
            },
            "wells": {
                "output": "heads",
                "observed": {"file": "heads.csv", "column": "head", "index": "name"},
                "weights": {"column": "weight"},
                "metric": "wsse",
            },
        },
        "objective": {"minimize": "1 - gauge + wells / 10"},
        "algorithm": "pads",
        "run": {"max_evaluations": 80, "seed": 1, "batch": 4},
    }
    project.deck.write_text(yaml.safe_dump(merged(deck, changes), sort_keys=False))
    return project
