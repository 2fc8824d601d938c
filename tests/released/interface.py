"""List what a user may call or type, and say what of an earlier list no longer works."""

import dataclasses
import inspect
import re

import typer

import fidiag
from fidiag._cli.app import app
from fidiag._plugins import hooks
from fidiag._plugins.registry import registry

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "ARGUMENT")
REQUIRED = "required"


def interface():
    """{name: [[parameter, kind, default], ...]}. What is not called has no parameters."""
    found = {}
    modules = (fidiag, fidiag.paper, fidiag.plot, fidiag.plugin, fidiag.testing)
    things = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    for name, thing in things.items():
        found[name] = parameters(thing)
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            found |= _members(name, thing)
    # These are not exported, but public functions return them.
    plant = fidiag.paper.repaired_plant()
    model = fidiag.from_plant(plant, horizon=5)
    found |= _members("monitor()", type(model.monitor()))
    found |= _members("monitor().step()", type(model.monitor().step([0], [0, 0, 0])))
    found |= _members("linear_plant()", type(fidiag.plugin.linear_plant(plant)))
    found |= {f"hook {name}": [] for name in vars(hooks) if name.startswith("fidiag_")}
    for entry in registry().entries:
        if entry.package == "fidiag":
            found[f"{entry.kind} {entry.name}"] = list(map(_parameter, entry.settings.values()))
    program = typer.main.get_command(app)
    for name, command in {"": program, **program.commands}.items():
        found[f"$ fidiag {name}".strip()] = [row for each in command.params for row in _flags(each)]
    return dict(sorted(found.items()))


def parameters(thing):
    # A Diagnoser comes from `fit`, and a protocol is never made.
    made = dataclasses.is_dataclass(thing) and thing is not fidiag.Diagnoser
    if not (inspect.isfunction(thing) or made):
        return []
    return list(map(_parameter, inspect.signature(thing).parameters.values()))


def _parameter(parameter):
    given = parameter.default is not parameter.empty
    optional = parameter.kind.name.startswith("VAR_")
    default = repr(parameter.default) if given else "" if optional else REQUIRED
    return [parameter.name, parameter.kind.name, default]


def _members(name, kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    assigned = re.findall(r"self\.(\w+)", inspect.getsource(kind))
    members = {*dir(kind), *assigned, *(field.name for field in fields)}
    return {
        f"{name}.{member}": parameters(getattr(kind, member, None))
        for member in members
        if not member.startswith("_")
    }


def _flags(option):
    default = REQUIRED if option.required else repr(option.default)
    if option.param_type_name == "argument":
        return [[option.metavar + "..." * (option.nargs == -1), "ARGUMENT", default]]
    kind = "SWITCH" if option.is_flag else "REPEATED" if option.multiple else "VALUE"
    return [[flag, kind, default] for flag in option.opts]


def broken(released, current):
    """Each way in which a call that `released` allowed would fail, or mean something else."""
    for name, before in released.items():
        if name not in current:
            yield f"{name} is gone"
            continue
        now = {row[0]: row for row in current[name]}
        for parameter, kind, default in before:
            found = now.pop(parameter, None)
            kinds = (kind, "REPEATED") if kind == "VALUE" else (kind,)  # it can still be given once
            if found is None or found[1] not in kinds or default not in (REQUIRED, found[2]):
                yield f"{name}: {[parameter, kind, default]} has become {found}"
        yield from (f"{name} now needs {row[0]}" for row in now.values() if row[2] == REQUIRED)
        old, new = ([r[0] for r in rows if r[1] in POSITIONAL] for rows in (before, current[name]))
        if new[: len(old)] != old:
            yield f"{name}: the order {old} has become {new}"
