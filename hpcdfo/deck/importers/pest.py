"""A PEST set-up as a deck with the same objective: the sum of squared weighted residuals."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from hpcdfo.deck.importers.draft import Draft, listed, term, unused_name, weighted_sum
from hpcdfo.deck.importers.pest_control import Control, PestObservation, PestParameter, at, parse_control
from hpcdfo.deck.importers.workspace import Workspace
from hpcdfo.deck.parameters import RESERVED_NAMES
from hpcdfo.errors import InputError
from hpcdfo.simulator.instructions import load_instructions
from hpcdfo.simulator.templates import TemplateError, decode_template, parse_file

_MOST_GROUPS = 12  # more share one fit
_DELIMITERS = "additional_ins_delimiters"
_CONSTRAINT_GROUPS = ("l_", "less", "g_", "greater")
# Not .par, .res, .sen and the like, which models use too.
_PEST_RESULT = re.compile(
    r"\.(pst|rec|rei\d*|jc[ob]|rst|rmr|rn[sju]|ipar|isen|iobj|phi\.\w+\.csv|\d+\.(par|obs)\.csv)$"
)


def import_pest(text: str, draft: Draft) -> None:
    workspace = Workspace(draft)
    control = parse_control(text, str(draft.source), workspace.path)
    for parameter in control.parameters.values():
        with at(parameter.place):
            _check(parameter, control.parameters)
    templates = [(workspace.path(a), workspace.written(b)) for a, b in control.templates]
    instructions = [(workspace.path(a), workspace.written(b)) for a, b in control.instructions]
    command = workspace.command(_commands(control, draft))

    draft.sections["parameters"] = _parameters(control, _in_templates(control, templates), draft)
    targets: dict[str, list[str]] = {}
    for template, target in templates:
        targets.setdefault(workspace.in_deck(template), []).append(workspace.in_run(target))
    output: dict[str, Any] = {
        "instructions": {workspace.in_deck(a): workspace.in_run(b) for a, b in instructions}
    }
    if delimiters := control.options.get(_DELIMITERS):
        output["delimiter"] = delimiters
    _compare_observations(control, instructions, draft)
    _add_objective(control, output, draft)

    stem = draft.source.stem
    needed = workspace.contents(lambda path: _is_of_pest(path, stem, draft.source.name))
    files = workspace.files(needed, [*control.tables, *(own for own, _ in templates + instructions)])
    draft.sections["simulator"] = {"command": command, **({"files": files} if files else {})}
    draft.sections["simulator"]["templates"] = {a: b if b[1:] else b[0] for a, b in targets.items()}
    _note_settings(control, draft)
    draft.finish()


def _is_of_pest(path: Path, stem: str, control_file: str) -> bool:
    """Its results, and the folders of its agents."""
    if path.is_dir():
        return (path / control_file).is_file()
    return path.suffix == ".pst" or (
        path.name.startswith(f"{stem}.") and bool(_PEST_RESULT.search(path.name))
    )


def _commands(control: Control, draft: Draft) -> list[str]:
    commands = control.commands
    if len(commands) > 1 and any(p.command not in ("0", "1") for p in control.parameters.values()):
        draft.omissions.append(f"The commands that DERCOM chooses for derivatives: {listed(commands[1:])}.")
        return commands[:1]
    if len(commands) > 1:
        draft.omissions.append("All command lines run in turn, as in PEST++; PEST would run only the first.")
    return commands


def _check(parameter: PestParameter, parameters: Mapping[str, PestParameter]) -> None:
    name, lower, upper = parameter.name, parameter.lower, parameter.upper
    if parameter.transform == "tied":
        parent = parameters.get(parameter.parent)
        if parent is None:
            raise ValueError(
                f"'{name}' is tied, but "
                + (f"'{parameter.parent}' is no parameter" if parameter.parent else "to nothing")
            )
        if parent.transform == "tied":
            raise ValueError(f"'{name}' is tied to '{parent.name}', which is tied itself")
        if parent.value == 0:
            raise ValueError(f"'{name}' is tied to '{parent.name}', whose initial value is 0")
    elif parameter.transform != "fixed":
        if lower > upper:
            raise ValueError(f"the lower bound {lower:g} of '{name}' is above its upper bound {upper:g}")
        if not lower <= parameter.value <= upper:
            raise ValueError(
                f"the initial value {parameter.value:g} of '{name}' is outside [{lower:g}, {upper:g}]"
            )
        if parameter.transform == "log" and lower <= 0:
            raise ValueError(f"'{name}' is log-transformed, so its lower bound must be positive")


def _in_templates(control: Control, templates: list[tuple[Path, Path]]) -> set[str]:
    if not all(path.is_file() for path, _ in templates):
        return set(control.parameters)
    names = set()
    for path, _ in templates:
        text = decode_template(path.read_bytes())[0]
        if not re.match(r"\ufeff?[ \t]*[pj]tf\s", text, re.IGNORECASE):
            raise InputError(f"{path}:1: a PEST template starts with 'ptf' and a marker")
        try:
            names |= {field.name for field in parse_file(text, control.parameters).placeholders}
        except TemplateError as error:
            raise InputError(f"{path}:{error.line}: {error}") from None
    return names


def _deck_name(parameter: PestParameter) -> str:
    """Templates ignore letter case, so a capital sets a name apart from those that hpcdfo uses."""
    return parameter.name.capitalize() if parameter.name in RESERVED_NAMES else parameter.name


def _is_held(parameter: PestParameter) -> bool:
    return parameter.transform == "fixed" or (
        parameter.transform != "tied" and parameter.lower == parameter.upper
    )


def _searched_name(parameter: PestParameter) -> str:
    return _deck_name(parameter) + ".unscaled" * ((parameter.scale, parameter.offset) != (1, 0))


def _unscaled(parameter: PestParameter, control: Control) -> str:
    """The expression for PEST's own value, before SCALE and OFFSET."""
    if _is_held(parameter):
        return f"({term(parameter.value)})"
    if parameter.transform != "tied":
        return term(_searched_name(parameter))
    parent = control.parameters[parameter.parent]
    if parameter.value == parent.value:
        return _unscaled(parent, control)
    return f"{term(parameter.value)} * ({_unscaled(parent, control)} / {term(parent.value)})"


def _parameters(control: Control, written: Collection[str], draft: Draft) -> dict[str, dict[str, Any]]:
    parents = {
        control.parameters[name].parent for name in written if control.parameters[name].transform == "tied"
    }
    in_prior = {name for prior in control.prior.values() for _, name, _ in prior.terms}
    entries: dict[str, dict[str, Any]] = {}
    unused = []
    for name, parameter in control.parameters.items():
        adjustable = not _is_held(parameter) and parameter.transform != "tied"
        if name not in written and not (adjustable and name in parents):
            if adjustable and name in in_prior:
                raise InputError(f"{parameter.place}: '{name}' is in prior information, but in no template")
            unused.append(name)
            continue
        if adjustable:
            searched = {"bounds": [parameter.lower, parameter.upper], "initial": parameter.value}
            entries[_searched_name(parameter)] = (
                searched | {"scale": "log"} if parameter.transform == "log" else searched
            )
        if _is_held(parameter):
            entries[_deck_name(parameter)] = {"value": parameter.value * parameter.scale + parameter.offset}
        elif name in written and _deck_name(parameter) not in entries:
            terms = [(parameter.scale, _unscaled(parameter, control)), (parameter.offset, "")]
            entries[_deck_name(parameter)] = {"expression": weighted_sum(terms)}
    if unused:
        draft.omissions.append(f"Parameters that no template has: {listed(unused)}.")
    return entries


def _compare_observations(control: Control, instructions: list[tuple[Path, Path]], draft: Draft) -> None:
    if not all(path.is_file() for path, _ in instructions):
        return
    read = {name: None for path, _ in instructions for name in load_instructions(path, str(path), "").names}
    for name, observation in control.observations.items():
        if name not in read:
            raise InputError(f"{observation.place}: no instruction file reads '{name}'")
    if surplus := [name for name in read if name not in control.observations]:
        draft.omissions.append(f"Read and stored, but not in the control file: {listed(surplus)}.")


def _add_objective(control: Control, output: dict[str, Any], draft: Draft) -> None:
    """A fit for each group that has weight, so that its share is reported."""
    taken = {*draft.sections["parameters"]}
    parts = [("simulated", "observations", output, control.observations)]
    if control.prior:
        parts.append(("prior", "prior", {}, control.prior))
    for output_name, kind, keys, measured in parts:
        rows = [vars(item) | {"equation": _equation(item, control)} for item in measured.values()]
        table = draft.add_table(kind, ("name", "value", "weight", "group", "equation"), rows)
        taken.add(output_name := unused_name(output_name, taken))
        draft.sections["outputs"][output_name] = keys or {"equations": table}
        groups = list(dict.fromkeys(item.group for item in measured.values() if item.weight))
        if not groups and (kind == "prior" or any(item.weight for item in control.prior.values())):
            continue
        by_group = 0 < len(groups) <= _MOST_GROUPS
        if len(groups) > _MOST_GROUPS:
            draft.omissions.append(
                f"The subtotals of the {len(groups)} groups in {table}; they share one fit."
            )
        for group in groups if by_group else [None]:
            taken.add(name := unused_name(group or f"{kind}_phi", taken))
            values = [item.value for item in measured.values() if group in (None, item.group)]
            draft.add_fit(
                name, output_name, table, "wsse", group if len(values) < len(rows) else None, values
            )
    draft.sections["objective"] = {"minimize": " + ".join(map(term, draft.sections["fits"]))}


def _equation(prior: PestObservation, control: Control) -> str:
    terms = []
    for factor, name, logged in prior.terms:
        if name not in control.parameters:
            raise InputError(f"{prior.place}: '{name}' is no parameter")
        value = _unscaled(control.parameters[name], control)
        terms.append((factor, f"log10({value})" if logged else value))
    return weighted_sum(terms) if terms else ""


def _note_settings(control: Control, draft: Draft) -> None:
    notes = draft.omissions
    measured = [*control.observations.values(), *control.prior.values()]
    groups = dict.fromkeys(item.group for item in measured if item.weight)
    if regularizing := [group for group in groups if group.startswith("regul")]:
        notes.append(
            f"PEST adapts the weight of regularization; here {listed(regularizing)} counts as it is weighted."
        )
    if limits := [group for group in groups if group.startswith(_CONSTRAINT_GROUPS)]:
        notes.append(f"The inequality groups {listed(limits)} count as residuals on both sides, as in PEST.")
    if any(parameter.transform == "tied" for parameter in control.parameters.values()):
        notes.append("The bounds of tied parameters, which PEST ignores by default too.")
    if held := [p.name for p in control.parameters.values() if _is_held(p) and p.transform != "fixed"]:
        notes.append(f"Held, since their bounds are equal: {listed(held)}.")
    if "observation groups" in control.unread:
        notes.append(
            "Covariance files or targets of groups; only weights count, so the objective may differ."
        )
    sections = [section for section in control.unread if section != "observation groups"]
    notes.append(
        f"PEST's own settings, and other sections: {', '.join(['control data', *sections, 'PARCHGLIM'])}."
    )
    if options := [key for key in control.options if key != _DELIMITERS]:
        notes.append(f"Options: {', '.join(options)}.")
    counts = {"NPAR": len(control.parameters), "NOBS": len(control.observations)}
    for (key, count), stated in zip(counts.items(), (control.header[1:2] or [[]])[0], strict=False):
        if stated != str(count):
            notes.append(f"{key} is {stated}, but there are {count} rows; all of them are used.")
