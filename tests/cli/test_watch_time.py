import pytest


def spans(episodes):
    return [
        (e["channel"], e["start"], e["end"]) for e in episodes if e.get("event", "end") == "end"
    ]


def stated(folder, table, seconds):
    header = f"Start time,2024-03-13 10:00:00\nSample interval,{seconds} s\n"
    (folder / "log.csv").write_text(header + table.drop(columns="time").to_csv(index=False))


@pytest.mark.parametrize("time", ["stated", "late"])
def test_watch_keeps_time_as_diagnose_does(run, model, faulty, folder, time):
    faulty.loc[[50, 100, 150], "time"] += 1.6
    faulty.to_csv("log.csv", index=False)
    if time == "stated":
        stated(folder, faulty, 2)
    watched = run("watch", model, "log.csv", "--no-follow", "--json")
    assert "warning" not in watched.err
    assert "395 of 400 samples checked" in watched.err
    assert spans(watched.json_lines) == spans(run("diagnose", model, "log.csv", "--json").episodes)


def test_a_stated_sample_time_must_be_the_models(run, model, faulty, folder):
    stated(folder, faulty, 5)
    assert "sample time of 5 s" in run("watch", model, "log.csv", "--no-follow").error


def test_skipped_rows_count_for_a_stated_time(following, faulty, folder):
    stated(folder, faulty[:250], 2)
    rest = faulty[250:].drop(columns="time")
    watched = following(
        lambda: rest.to_csv("log.csv", mode="a", header=False, index=False), flags=["--from-end"]
    )
    assert watched.json_lines[0]["start"].startswith("2024-03-13T10:10:00")
