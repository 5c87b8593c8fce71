"""The help of a command: `-h` has the flags that most people need, and `--help` all, by purpose."""

from __future__ import annotations

from typing import Any

import click

GROUPS = {
    "Output": "output format dtype range region force resume json quiet config replay",
    "What is in the file": "dataset raw-shape raw-dtype axes data flats darks",
    "The angles": "angles angle-column angle-unit arc sweeps reverse",
    "The part to use": "rows columns bin skip-views",
    "The geometry": "center center-row beam pixel-size source-origin origin-detector slant "
    "detector-tilt pitch lamino-angle detector unit image-size thickness voxel-size right-handed",
    "Corrections": "correct screen-flats interpolate-flats level-beam remove-hits remove-rings "
    "roll align shifts hardening scatter metal decide-as",
    "Phase contrast": "delta-beta energy propagation",
    "The method": "method denoise candidate prior nonneg support bounds weights window "
    "coupling frame-views",
    "The solver": "regparam stop maxiter tol tau noise-norm restart recycle back pad",
    "Speed and memory": "engine device threads memory slab-rows scratch scheduler",
}
_COMMON = (
    "output rows bin center arc pixel-size source-origin origin-detector "
    "method denoise dtype resume"
)
_EXAMPLES = {
    "reconstruct": [
        ("a scan as its scanner wrote it", "scan.h5 -o volume.tif"),
        ("one row, as a trial", "scan.h5 --rows 100 -o trial.tif"),
        (
            "frames without a list of angles, to 16 bits",
            "tiffs --arc 180 --dtype uint16 -o slices/",
        ),
    ],
    "check": [("a page of pictures and findings", "scan.h5")],
    "view": [("a window in which to try settings", "scan.h5")],
    "info": [("the installation", ""), ("what is understood of a scan", "scan.h5")],
}


def flag_of(parameter: click.Parameter) -> str:
    """Its long name, without the dashes."""
    return max(parameter.opts, key=len).lstrip("-")


class Command(click.Command):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.context_settings["help_option_names"] = ["--help"]
        self.params.append(
            click.Option(
                ["-h"],
                is_flag=True,
                is_eager=True,
                expose_value=False,
                callback=self._show_briefly,
                help="Show the flags that most people need.",
            )
        )

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in GROUPS.items():
            self._list(title, names.split(), ctx, formatter)
        grouped = " ".join(GROUPS.values()).split()
        flags = [flag_of(each) for each in self.get_params(ctx) if isinstance(each, click.Option)]
        others = [name for name in flags if name not in grouped]
        self._list("Help", others, ctx, formatter)

    def _list(
        self, title: str, names: list[str], context: click.Context, formatter: click.HelpFormatter
    ) -> None:
        own = {flag_of(each): each.get_help_record(context) for each in self.get_params(context)}
        if records := [record for name in names if (record := own.get(name))]:
            with formatter.section(title):
                formatter.write_dl(records)

    def _show_briefly(self, context: click.Context, _: click.Parameter, wanted: bool) -> None:
        if not wanted or context.resilient_parsing:
            return
        formatter = context.make_formatter()
        self.format_usage(context, formatter)
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(self.get_short_help_str(200))
        self._list("The usual flags", _COMMON.split(), context, formatter)
        with formatter.section("Examples"):
            for purpose, arguments in _EXAMPLES[self.name or ""]:
                formatter.write(
                    f"  # {purpose}\n  {context.command_path} {arguments}".rstrip() + "\n"
                )
        formatter.write_paragraph()
        formatter.write_text(f"{context.command_path} --help shows all flags.")
        click.echo(formatter.getvalue(), nl=False)
        context.exit()
