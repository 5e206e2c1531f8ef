"""vfc smooth"""

from typing import Any

import click

from vfcompress.cli import common


@click.command("smooth")
@click.argument("files", nargs=-1, required=True, metavar="INPUT...", type=click.Path())
@click.option("--output", "-o", required=True, metavar="OUT", help="A .nc, .h5, .vtk or .csv file.")
@click.option(
    "--method",
    type=click.Choice(["lowess", "rbf"]),
    default="lowess",
    help="A weighted polynomial (default), or a polynomial plus one radial function.",
)
@click.option("--degree", type=int, default=1, metavar="D", help="0, 1 (default) or 2.")
@click.option(
    "--neighbors",
    type=int,
    metavar="K",
    help="Samples in each fit; more smooth more. Default: 8 for each coefficient.",
)
@common.merge_option
@common.input_options
@common.force_option
@common.quiet_option
def command(files: tuple[str, ...], output: str, merge: bool, quiet: bool, **options: Any) -> None:
    """Smooth noisy samples by local fits.

    \b
    Examples:
      vfc smooth noisy.csv -o smooth.csv
      vfc smooth piv.nc --degree 2 --neighbors 100 -o smooth.nc
    """
    import vfcompress

    vfcompress.smooth(common.one_source(files, merge), output, **options)
    common.report_written(output)
