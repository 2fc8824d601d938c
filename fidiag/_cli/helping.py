"""Help in plain wrapped text. Typer's own shows Python's types, and cuts words in narrow boxes."""

from inspect import cleandoc
from typing import Any

from typer.core import TyperCommand, TyperGroup

from fidiag._cli import terminal


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _print_help(self, ctx, {})


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _print_help(self, ctx, self.commands)


def _print_help(command: Any, context: Any, commands: Any) -> None:
    usage, sections = [context.command_path, "[OPTIONS]", *["COMMAND"] * bool(commands)], {}
    if commands:
        sections["Commands"] = [(name, _paragraphs(each)[0]) for name, each in commands.items()]
    for parameter in command.get_params(context):
        text = parameter.help or ""
        if parameter.param_type_name == "argument":
            title, name = "Arguments", parameter.metavar + "..." * (parameter.nargs != 1)
            usage.append(name if parameter.required else f"[{name}]")
        else:
            title = parameter.rich_help_panel or "Options"
            name = f"{', '.join(sorted(parameter.opts, key=len))} {parameter.metavar or ''}".strip()
            if parameter.required:
                text += " Required."
            elif parameter.default is not None and not parameter.is_flag:
                text += f" Default: {parameter.default}."
        sections.setdefault(title, []).append((name, text))
    try:
        terminal.say(" ".join(["Usage:", *usage]), "bold")
        for paragraph in _paragraphs(command):
            terminal.line()
            terminal.say(paragraph)
        for title, rows in sections.items():
            terminal.line()
            terminal.line(title, "bold")
            terminal.fields(rows)
    except BrokenPipeError:
        terminal.abandon_output()


def _paragraphs(command: Any) -> list[str]:
    return [" ".join(part.split()) for part in cleandoc(command.help or "").split("\n\n")]
