"""The made-up records that the tutorial starts from."""

from erm_env.build.sample import main


def test_it_writes_the_same_files_again_but_never_replaces_others(tmp_path, capsys):
    assert main([str(tmp_path)]) == 0
    (tmp_path / "calls.csv").unlink()
    assert main([str(tmp_path)]) == 0

    (tmp_path / "calls.csv").unlink()
    (tmp_path / "stations.csv").write_text("mine")
    assert main([str(tmp_path)]) == 1
    assert "stations.csv would be replaced" in capsys.readouterr().err
    assert (tmp_path / "stations.csv").read_text() == "mine"
    assert not (tmp_path / "calls.csv").exists()
