import pytest

from tests.support.runs import DATA, TABLE, run


@pytest.fixture(scope="session")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    return folder, run(folder)


@pytest.fixture
def fit_arguments(tmp_path):
    TABLE.to_csv(tmp_path / "flows.csv", index=False)
    return [
        "fit",
        tmp_path / "flows.csv",
        "--formula",
        DATA.formula,
        "--jobs",
        "1",
        "--out",
        tmp_path / "out",
    ]
