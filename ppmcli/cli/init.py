"""`ppm init`: a starter spec for a data file."""

import sys

from ppmcli.cli.file_options import Catalog, Decimal, Delimiter, Encoding, File, LayoutFile, Sheet, open_file
from ppmcli.cli.messages import tell


def command(
    file: File,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    catalog: Catalog = None,
    fields: LayoutFile = None,
) -> None:
    """Print a commented starter spec for a data file, with guessed outcomes, predictors and design."""
    from ppmcli.data.guesses import guess_roles
    from ppmcli.data.profile import profile_columns
    from ppmcli.data.starter import starter_spec

    spec, table = open_file(
        file, catalog, fields, encoding=encoding, delimiter=delimiter, decimal=decimal, sheet=sheet
    )
    text = starter_spec(spec, table.title, guess_roles(list(profile_columns(table, at_once=True))))
    tell("Warning", [note.message for note in table.notes])
    sys.stdout.buffer.write(text.encode())  # a spec is UTF-8, whatever the terminal's encoding
    sys.stdout.flush()
