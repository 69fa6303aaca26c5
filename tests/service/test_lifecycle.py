"""Starting, stopping and the archive."""

import socket

from tests.support.service import ARCHIVED, ticks


def test_sigterm_writes_the_last_segment_and_the_backlog_waits(service):
    running = service(ARCHIVED.replace("0.3s", "1h")).start()
    running.send(*({"id": n, "ticks": ticks(range(n, n + 10))} for n in range(0, 1500, 10)))
    answers = running.answers(150)
    running.send(*({"id": n, "ticks": ticks([n])} for n in range(1500, 2000)))
    running.stop()
    assert not running.is_ready
    running.assert_archived(answers)
    answers = running.start().answers(650)
    running.stop()
    assert [answer.id for answer in answers] == [*range(0, 1500, 10), *range(1500, 2000)]
    running.assert_archived(answers)


def test_segments_come_each_period_and_files_roll_over(service):
    running = service(
        ARCHIVED.replace('"BUS"', '"BUS"\nencoding = "msgpack"') + 'rollover = "1ms"'
    ).start()
    for number in range(3):
        running.send({"ticks": ticks(range(500 * number, 500 * number + 500))})
        event = running.events("segment_written", number + 1)[-1]
        assert event["worst_error_rad"] <= 1e-5
        running.assert_archived(running.answers())
    assert (event["channel"], event["samples"]) == ("bus", 401)
    assert [path.name[:10] for path in sorted(running.archive.glob("*.bc"))] == [
        f"bus_00000{n}" for n in (1, 2, 3)
    ]


def test_a_second_service_on_one_state_directory_is_refused(service):
    first, second = service().start(), service(name="second")
    second.config_file.write_text(first.config_file.read_text())
    assert second.launch().process.wait() == 1
    assert "another ckstream is using it" in second.log
    assert first.is_ready
    assert first.ask({"ticks": 5}).records[0].status == "ok"


def test_a_port_in_use_is_one_clear_message(service):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        running = service()
        text = running.config_file.read_text()
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        running.config_file.write_text(text.replace(running.config.broker.listen, address))
        assert running.launch().process.wait() == 1
    assert "change broker.listen" in running.log.splitlines()[-1]
    assert "Traceback" not in running.log
