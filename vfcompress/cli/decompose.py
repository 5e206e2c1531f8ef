"""vfc decompose"""

from typing import Any

import click

from vfcompress.cli import common


@click.command("decompose")
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=click.Path())
@click.option("--output", "-o", required=True, metavar="OUT", help="A .nc, .h5, .vtk or .csv file.")
@click.option(
    "--variant",
    type=click.Choice(["least-squares", "weighted", "laplace"]),
    default="least-squares",
    help="Fit every sample alike (default), fit each by the space around it, or solve from the "
    "interpolant's divergence and curl.",
)
@click.option(
    "--centers",
    type=int,
    metavar="N",
    help="Fewer leave noise and detail out of the potentials. Default: enough for the samples.",
)
@common.merge_option
@common.input_options
@common.force_option
@common.quiet_option
def command(files: tuple[str, ...], output: str, merge: bool, quiet: bool, **options: Any) -> None:
    """Split a field into curl-free, divergence-free and harmonic parts.

    FILE is an input or a .vrbf. For each component u, OUT holds u_curl_free, u_divergence_free
    and u_harmonic, which add up to u; and it holds the potentials.

    \b
    Examples:
      vfc decompose wind.nc --select time=0 -o parts.nc
      vfc decompose noisy.csv --variant weighted --centers 400 -o parts.csv
    """
    import vfcompress

    vfcompress.decompose(common.one_source(files, merge), output, **options)
    common.report_written(output)
