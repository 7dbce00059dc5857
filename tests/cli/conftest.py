import sys
import warnings

import pytest

from pyhog import _cli

TABLE = "dose,state\n" + "0,ill\n" * 3 + "0,well\n1,ill\n" + "1,well\n" * 3


@pytest.fixture
def pyhog(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trial.csv").write_text(TABLE)

    def command(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["pyhog", *map(str, words)])
        with warnings.catch_warnings(action="default"), pytest.raises(SystemExit) as ended:
            _cli.main()
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed

    return command
