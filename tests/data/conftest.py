"""Messages about data are made as the command makes them, so that each remedy is tried in Python and in a shell."""

import pytest

from censar.cli import application, speller
from censar.common.arguments import with_flags


@pytest.fixture(scope="package", autouse=True)
def flags_in_messages():
    with with_flags(speller(application(with_fit_options=False))):
        yield
