"""vfc decompress"""

from typing import Any

import click

from vfcompress.cli import common


@click.command("decompress")
@click.argument("file", type=click.Path())
@click.option("-o", "--output", required=True, type=click.Path(), help="A .nc, .h5 or .vtk file.")
@click.option("--grid", metavar="200x400", help="A regular grid of these sizes, in array order.")
@click.option("--spacing", metavar="D", help="A regular grid with this step, or one step per axis.")
@click.option("--like", type=click.Path(), help="The mesh of this file; or omitted coordinates.")
@click.option(
    "--region",
    multiple=True,
    metavar="COORD=A:B",
    help="A range of a coordinate, as in lon=0:30. Repeatable.",
)
@common.reading_options
@click.option("--salvage", is_flag=True, help="Write damaged tiles as missing values.")
@common.run_options
@common.force_option
@common.quiet_option
def command(quiet: bool, **options: Any) -> None:
    """Write a .vrbf out, at its own samples or on another grid.

    \b
    Examples:
      vfc decompress run.vrbf -o back.nc
      vfc decompress run.vrbf -o fine.nc --spacing 0.25 --region lon=0:30
      vfc decompress run.vrbf -o frame.vtk --select time=3 --derive curl,q
    """
    import vfcompress

    vfcompress.decompress(progress=common.shows_progress(), **options)
    common.report_written(options["output"])
