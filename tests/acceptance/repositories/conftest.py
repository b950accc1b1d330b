import pytest

from tests.acceptance.repositories.sample import Sample


@pytest.fixture
def repo(tmp_path):
    return Sample.create(tmp_path / "project")


@pytest.fixture
def run(cli, repo):
    """Runs a workflow on the sample repository."""
    return lambda text, *words, **options: cli.run(text, "--repo", repo, *words, **options)


@pytest.fixture
def changed(cli):
    """Gives the paths in a run's diff."""
    return lambda run, *words: [at["path"] for at in cli.json("diff", run["id"], *words)["files"]]
