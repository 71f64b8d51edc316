import pytest

from ldfenv.traces import Sheet, Trace


@pytest.fixture
def read(write):
    """The column that these keys name, in a file with this content."""

    def read(content, column=None, **keys):
        path = write("t.dat", content)
        trace = Trace(file=path.name, column=column, **keys)
        return Sheet(path, trace).column(trace)

    return read
