import pytest

from hpcdfo.deck.load import load_deck
from hpcdfo.deck.values import parse_duration
from hpcdfo.errors import InputError

DECK = """\
parameters:
  k: {bounds: [1e-3, 0.5], scale: log}
  n: {bounds: [1, 5], type: integer}
simulator:
  command: sh model.sh
  files: [model.sh]
  templates: {in.tpl: in.txt}
outputs:
  flow: {file: out.csv, column: q, index: date}
fits:
  gauge:
    output: flow
    observed: {file: observed.csv, column: q, index: date}
    metric: nse
objective: {maximize: gauge}
run:
  max_evaluations: 10
"""


@pytest.fixture
def load(project):
    project.write("model.sh", "true\n")
    project.write("in.tpl", "k {{ k }}\nn {{ n }}\n")
    project.write("observed.csv", "date,q\n2000-01-01,1\n2000-01-02,3\n2000-01-03,2\n")

    def load(old="", new="", overrides=()):
        assert old in DECK
        return load_deck(project.write("deck.yaml", DECK.replace(old, new, 1)), overrides)

    return load


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("bounds: [1e-3", "bonds: [1e-3", "2: parameters.k.bonds: unknown key; did you mean 'bounds'?"),
        ("simulator:", "simulater:", "4: simulater: unknown key; did you mean 'simulator'?"),
        ("max_evaluations", "max_evals", "17: run.max_evals: unknown key; did you mean 'max_evaluations'?"),
        ("run:", "run:\n  timeout: 1m", "17: run.timeout: unknown key here; it belongs under 'simulator'"),
        (
            "column: q, index: date}\n    m",
            "colum: q}\n    m",
            "13: fits.gauge.observed.colum: unknown key; did",
        ),
        (
            "scale: log",
            "scale: lgo",
            "2: parameters.k.scale: 'lgo' is not one of the choices; did you mean 'log'",
        ),
        ("scale: log", "scale:log", "YAML needs a blank after the colon"),
        ("  n: {", "  k: {", "3: parameters.k: duplicate key; it is also on line 2"),
        ("[1e-3, 0.5]", "[0.5, 1e-3]", "2: parameters.k: the lower bound 0.5 is not below the upper bound"),
        ("[1e-3, 0.5]", "[0, 0.5]", "2: parameters.k: a log scale needs positive bounds"),
        ("[1e-3, 0.5]", "[0,1, 0,5]", "2: parameters.k.bounds: must be a list of two values"),
        ("[1e-3, 0.5]", "[1e-3, .inf]", "2: parameters.k.bounds[1]: '.inf' is not a number"),
        ("[1e-3, 0.5]", "[nan, 1]", "must be a finite number"),
        ("scale: log", "initial: 2", "the initial value 2 is outside the bounds"),
        ("scale: log", "value: 2", "bounds, choices, value and expression, not bounds and value"),
        ("[1, 5]", "[1, 5.5]", "3: parameters.n: the bounds and initial value of an integer must be whole"),
        ("  n: {", "  id: {value: 1}\n  n: {", "3: parameters.id: 'id' has a meaning of its own"),
        ("  n: {", "  z: {bounds: [0, 1]}\n  n: {", "3: parameters.z: 'z' reaches the model nowhere"),
        ("  n: {", "  z: {expression: kk * 2}\n  n: {", "unknown parameter 'kk'; did you mean 'k'?"),
        ("  n: {", "  y: {expression: z}\n  z: {expression: y}\n  n: {", "the expressions are circular"),
        ("  n: {", "  z: {bounds: [0, 1], count: 2}\n  z2: {value: 1}\n  n: {", "makes a parameter 'z2'"),
        ("[model.sh]", "[modl.sh]", "6: simulator.files[0]: 'modl.sh' does not exist"),
        ("[model.sh]", "[]", "5: simulator.command: each run has a folder of its own, and 'model.sh' is not"),
        ("sh model.sh", "[no-such-program]", "there is no program 'no-such-program'"),
        ("sh model.sh", "{{ python }} model.py", "deck.yaml:5: not valid YAML"),
        ("sh model.sh", "[{{ python }}, model.py]", "must be in quotes"),
        (
            "sh model.sh",
            "sh model.sh {{ kk }}",
            "5: simulator.command: unknown placeholder 'kk'; did you mean",
        ),
        ("  command: sh model.sh\n", "", "4: simulator: needs exactly one of command and function"),
        ("command: sh model.sh", "function: absent_module:f", "no module 'absent_module'"),
        ("in.txt", "../in.txt", "must be a file inside the run's own folder"),
        ("file: out.csv", "file: /tmp/out.csv", "9: outputs.flow: '/tmp/out.csv' must be a file inside"),
        ("  files:", "  timeout: soon\n  files:", "6: simulator.timeout: 'soon' is not a duration"),
        ("column: q, index: date}\nfits", "regex: '('}\nfits", "9: outputs.flow: the regex is not valid"),
        ("output: flow", "output: flw", "12: fits.gauge.output: unknown output 'flw'; did you mean 'flow'?"),
        ("metric: nse", "metric: nsee", "14: fits.gauge.metric: unknown metric 'nsee'; did you mean 'nse'?"),
        ("observed.csv, column: q", "observed.csv, column: qq", "13: fits.gauge.observed: "),
        (
            "maximize: gauge",
            "maximize: guage",
            "15: objective.maximize: 'guage' is no fit, output or parameter",
        ),
        ("maximize: gauge", "minimize: gauge", "worst nse of 'gauge'; did you mean {maximize: gauge}?"),
        ("maximize: gauge", "maximize: 1 - gauge", "worst nse"),
        ("maximize: gauge", "maximize: gauge.validation", "is reported, never optimized"),
        ("metric: nse", "metric: rmse", "did you mean {minimize: gauge}?"),
        ("metric: nse", "metric: pbias", "did you mean {minimize: abs(gauge)}?"),
        ("maximize: gauge", "maximize: __import__('os')", "unknown function '__import__'"),
        ("run:", "constraints: [k == 0.1]\nrun:", "16: constraints[0]: a search cannot hit an equality"),
        ("run:", "constraints: [k + 1]\nrun:", "compares nothing"),
        (
            "run:",
            "algorithm: padz\nrun:",
            "16: algorithm.name: unknown algorithm 'padz'; did you mean 'pads'?",
        ),
        ("run:", "algorithm: {name: pads, varient: 1}\nrun:", "algorithm.varient: unknown key; did you mean"),
        ("max_evaluations: 10", "seed: 1", "16: run: needs a stopping rule"),
        ("max_evaluations: 10", "max_evaluations: 2.5", "'2.5' is not a whole number"),
        ("max_evaluations: 10", "max_evaluations: -1", "must be greater than or equal to 0"),
        ("sh model.sh", "model.sh", "there is no program 'model.sh'; write ./model.sh"),
        ("  max_evaluations", "\tmax_evaluations", "indent with blanks, not tabs"),
        ("max_evaluations: 10", "seed: !!python/object/apply:os.getpid []", "YAML tags"),
        ("max_evaluations: 10", "seed: &a [*a]", "nested deeper than the limit"),
        ("max_evaluations: 10", "seed: " + "[" * 30 + "]" * 30, "nested deeper than the limit"),
        ("max_evaluations: 10", "seed: " + "[" * 50_000, " nest"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_is_named_with_its_place(load, old, new, expected):
    with pytest.raises(InputError) as error:
        load(old, new)
    assert expected in str(error.value)
    assert "deck.yaml:" in str(error.value)


def test_a_misspelt_required_key_is_one_fault_and_two_faults_are_two(load):
    with pytest.raises(InputError) as error:
        load("metric: nse", "metrik: nse", ["run.seed=-1"])
    first, second = str(error.value).splitlines()
    assert "did you mean 'metric'" in first
    assert second.startswith("--set run.seed=-1: run.seed: must be greater than or equal to 0")


def test_alias_expansion_is_bounded(project):
    levels = "".join(f"l{i}: &l{i} [{', '.join([f'*l{i - 1}'] * 10)}]\n" for i in range(1, 10))
    with pytest.raises(InputError, match="aliases expand to more than"):
        load_deck(project.write("deck.yaml", "l0: &l0 x\n" + levels))


def test_the_traps_of_yaml_are_disarmed(project):
    project.write("model.py", "def f(p): ...")
    text = """
        parameters:
          on: &range {bounds: [1e-3, 1E2]}
          n: {<<: *range, initial: 010}
          no: {value: 5}
          lambda: {expression: on * n}
        simulator: {function: "model:f", timeout: 1:30, env: {VERSION: 1.10, FLAG: no}}
        objective: {minimize: y}
        run: {max_time: 48:00:00, max_evaluations: 1e3}
        slurm: {time: 48:00:00, account: 0123}
    """
    deck = load_deck(project.write("deck.yaml", text))
    space = deck.problem.space
    assert space.names == ("on", "n", "no", "lambda")
    assert space.searched[0].bounds == space.searched[1].bounds == (0.001, 100)
    assert space.searched[1].initial == 10
    assert (deck.model.timeout, deck.run.max_time, deck.run.max_evaluations) == (90, 172800, 1000)
    assert deck.sections.simulator.env == {"VERSION": "1.10", "FLAG": "no"}
    assert (deck.sections.slurm.time, deck.sections.slurm.account) == (172800, "0123")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_deck_saved_on_windows(load, project, encoding):
    project.deck.write_bytes(("# °C\n" + DECK).replace("\n", "\r\n").encode(encoding))
    assert load_deck(project.deck).problem.space.names == ("k", "n")


@pytest.mark.parametrize(
    "objective", ["minimize: 1 - gauge", "minimize: -gauge", "minimize: gauge, confirm: yes"]
)
def test_a_sound_or_confirmed_direction_passes(load, objective):
    assert not load("maximize: gauge", objective).problem.maximize


def test_overrides(load):
    overrides = [
        "run.batch=4",
        "algorithm.variant=pads2",
        "parameters.k.bounds=[0.1, 0.2]",
        "run.max_time=1h",
    ]
    overrides += ["run.max_evaluations=", "simulator.command=sh model.sh # a: [b", "parameters.n.bounds.1=9"]
    deck = load("run:", "algorithm: pads\nrun:", overrides)
    assert (deck.run.batch, deck.run.max_evaluations, deck.options.variant) == (4, None, "pads2")
    assert [parameter.bounds for parameter in deck.problem.space.searched] == [(0.1, 0.2), (1, 9)]
    assert deck.sections.simulator.command == "sh model.sh # a: [b"
    with pytest.raises(InputError, match="expected KEY=VALUE"):
        load(overrides=["run.batch"])


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        ("{{ k }}\n{{ nn }}", "in.tpl:2: unknown placeholder 'nn'; did you mean 'n'?"),
        ("{{ k }}\n\n{{ n }", "in.tpl:3: '{{ n' lacks its closing }}"),
        ("{{ k }} {{ n }}\n{ n }}", "in.tpl:2: '{ n }}' lacks a {"),
        ("{{ k:%f }} {{ n }}", "'%f' is not a number format"),
        ("{{ k:.0f }} {{ n }}", "parameters.k: its format has too few digits"),
        ("{{ k:4.3f }} {{ n }}", "does not fit into its placeholder's 4 characters"),
        ("ptf ~\n~ k     ~ ~ n", "in.tpl:2: a field opened by '~' is not closed"),
        ("ptf x\n", "one marker, not a letter or digit"),
    ],
)
def test_a_fault_in_a_template(load, project, template, expected):
    project.write("in.tpl", template)
    with pytest.raises(InputError) as error:
        load()
    assert expected in str(error.value)


def test_a_placeholder_left_in_a_copied_file(load, project):
    project.write("soil/layers.dat", "depth {{ n }}")
    with pytest.raises(InputError, match=r"soil/layers.dat holds \{\{ n \}\}, but is copied as it is"):
        load("[model.sh]", "[model.sh, soil/]")


def test_runs_may_not_write_through_a_link(load, project):
    project.write("io/forcing.csv", "1")
    with pytest.raises(InputError, match=r"each run writes 'io/in.txt', so 'io' belongs under files"):
        load("in.txt}", "io/in.txt}\n  links: [io]")


def test_a_misspelt_function(load, project):
    project.write("model.py", "def simulate(parameters): ...")
    with pytest.raises(InputError, match="does not define 'simulat'; did you mean 'simulate'"):
        load("command: sh model.sh", "function: model:simulat")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("1.5s", 1.5), ("10m", 600), ("1h30m", 5400), ("2 days", 172800), ("250ms", 0.25),
     ("10:30", 630), ("48:00:00", 172800), ("2-12", 216000), ("1-00:30", 88200), ("1-01:01:01", 90061)],
)  # fmt: skip
def test_durations(text, seconds):
    assert parse_duration(text) == seconds
