import pytest
from made_up_records import read_records


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        table.to_csv(tmp_path / "calls.csv", index=False)
        return read_records(tmp_path / "calls.csv", **options)

    return read
