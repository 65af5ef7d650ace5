from pathlib import Path

import click

FOLDER = Path(__file__).parents[1] / "api" / "include"


@click.command()
@click.option("--cmake", "part", flag_value="cmake", help="That of the CMake package, for feedhandler_DIR.")
@click.option("--pkg-config", "part", flag_value="pkgconfig", help="That of feedhandler.pc, for PKG_CONFIG_PATH.")
def headers(part: str | None) -> None:
    """Print the folder of the C and C++ headers."""
    click.echo((FOLDER / (part or "")).resolve())
