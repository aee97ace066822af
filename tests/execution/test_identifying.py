import pytest

from tests.cli.invoking import ITF, run


@pytest.mark.parametrize("option", ["--orbits", "--known"])
def test_a_cluster_identifies_what_a_local_run_does(option, tmp_path, cluster):
    known = tmp_path / "known"
    run("link", ITF, "--format", "mpcorb" if option == "--orbits" else "obs80", "-o", known)
    if option == "--known":  # the first nights of each link
        lines = known.read_text().splitlines(keepends=True)
        last = max(line[15:25] for line in lines)
        known.write_text("".join(line for line in lines if line[15:25] < last))
        (rest := tmp_path / "rest").write_text("".join(line for line in lines if line[15:25] == last))
    command = ("identify", ITF if option == "--orbits" else rest, option, known, "--format", "jsonl")
    local = run(*command).stdout
    assert local and run(*command, "--scheduler", cluster.address).stdout == local
