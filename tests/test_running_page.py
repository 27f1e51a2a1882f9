from pathlib import Path

import emcompare
from tests.test_docs import follow


def test_the_page_on_running_experiments_can_be_followed(cli, monkeypatch):
    monkeypatch.setattr("emcompare.api.experiments.write_document", lambda *_: None)  # It is slow.
    follow("docs/running.md", cli)
    assert all(run.succeeded for run in emcompare.load("results/study").cases[0].runs)
    assert len(emcompare.load("results/grid").cases) == 6
    assert Path("results/components/summary.json").is_file()
