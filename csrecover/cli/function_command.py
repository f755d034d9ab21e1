"""Makes a command of a plugin's typed function, with the flags that every instrument has."""

import enum
import inspect
from typing import TYPE_CHECKING, Annotated, Any

import typer

from csrecover.cli import options, terminal
from csrecover.cli.loading import loading_libraries
from csrecover.cli.run import run

if TYPE_CHECKING:
    from csrecover.models.signature import Argument, TypedFunction

_NONNEGATIVE = typer.Option(
    "--nonnegative/--no-nonnegative",
    help="Keep values at or above zero (default: the instrument's choice).",
    show_default=False,
)
_KEEP_DETAILS = typer.Option(
    "--keep-details/--no-keep-details",
    help="Give back small features that the data show and the prior removed (default: yes).",
    show_default=False,
)
# Options of `recover`. A function's own argument of the same name takes the place of one.
_CHOICES: dict[str, Any] = {
    "noise": options.AnyNoise,
    "nonnegative": Annotated[bool | None, _NONNEGATIVE],
    "keep_details": Annotated[bool | None, _KEEP_DETAILS],
    "prior": options.AnyPrior,
    "method": options.Method,
}
_DELIVERY: dict[str, Any] = {
    "reference": options.Reference,
    "plot": options.Plot,
    "workers": options.Workers,
    "scheduler": options.Scheduler,
}
_SWITCHES: dict[str, Any] = {
    "force": options.Force,
    "as_json": options.Json,
    "quiet": options.Quiet,
}


def command_of(typed: "TypedFunction", package: str) -> Any:
    """Typer reads a command's flags from a signature, so one is made for it."""
    own = {f"own_{place}": argument for place, argument in enumerate(typed.arguments)}
    taken = {argument.flag[2:].replace("-", "_") for argument in typed.arguments}
    choices = {name: hint for name, hint in _CHOICES.items() if name not in taken}

    def command(**given: Any) -> None:
        with loading_libraries():
            from csrecover.models.instrument import FunctionFiles
            from csrecover.pipeline.routes import Delivery

        chosen = {name: given[name] for name in choices}
        instrument = FunctionFiles.asked(
            chosen | {"noise": options.any_noise(chosen.get("noise"))},
            name=typed.name,
            package=package,
            arguments={a.name: a.parse(given[k]) for k, a in own.items() if given[k] is not None},
            size_limit=given["size_limit"],
        )
        delivery = Delivery(given["output"], given["force"], **{k: given[k] for k in _DELIVERY})
        run(instrument, given["inputs"], delivery, given["as_json"], given["quiet"])

    about_input = _sentence(typed.input.help) or "Files of any format, or folders of them."
    hints = {
        "inputs": Annotated[list[str], options.argument(typed.input.name.upper(), about_input)],
        "output": options.Output,
        **{key: _flag(argument) for key, argument in own.items()},
        **choices,
        **_DELIVERY,
        "size_limit": options.SizeLimit,
        **_SWITCHES,
    }
    required = {"inputs", *(key for key, argument in own.items() if argument.is_required)}
    parameters = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            annotation=hint,
            default=inspect.Parameter.empty
            if name in required
            else False
            if name in _SWITCHES
            else None,
        )
        for name, hint in hints.items()
    ]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = hints
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    app.command(typed.name, help=_as_text(typed.help))(command)
    return typer.main.get_command(app)


def _flag(argument: "Argument") -> Any:
    """Its value arrives as text, or as None if it was not given."""
    text, default = argument.help, argument.default
    if isinstance(default, bool):
        default = "yes" if default else "no"
    if isinstance(default, tuple | list):
        default = ",".join(map(str, default))
    if not (argument.is_required or default is None or default == "" or hasattr(default, "shape")):
        shown = default.value if isinstance(default, enum.Enum) else default
        text = f"{text.removesuffix('.')} (default: {shown}).".lstrip()
    text = _sentence(text)
    if argument.is_switch:
        flags = f"{argument.flag}/--no-{argument.flag[2:]}"
        return Annotated[bool | None, typer.Option(flags, help=text, show_default=False)]
    return Annotated[str | None, options.option(argument.flag, _as_text(argument.metavar), text)]


def _sentence(text: str) -> str:
    return _as_text(text[:1].upper() + text[1:])


def _as_text(text: str) -> str:
    """A terminal would obey the control characters in a docstring."""
    return "\n".join(map(terminal.printable, text.expandtabs().split("\n")))
