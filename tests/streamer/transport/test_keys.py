import contextlib
import json

import pytest
import zmq
import zmq.auth

import rpeak
from rpeak.children import WorkerChild
from streamer.transport import refusals
from streamer.transport.endpoints import check_exposure
from tests.processes import assert_refused, run_rpeak
from tests.streamer.peers import MARKS, WAIT_S, message, pulses


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys") / "keys"
    assert run_rpeak("keys", "worker", "client", "stranger", "--dir", folder).returncode == 0
    return folder


@pytest.fixture(scope="module")
def guarded(folder):
    keys = ("--key", folder / "worker.key_secret", "--allow", folder / "client.key")
    with WorkerChild("--detector", MARKS, *keys) as child:
        yield child


def keys_of(folder, client, server="worker"):
    return rpeak.Keys(folder / f"{client}.key_secret", folder / f"{server}.key")


def test_keys_are_private_standard_certificates_and_never_overwritten(folder):
    assert {path.stat().st_mode & 0o777 for path in folder.iterdir()} == {0o600}
    assert folder.stat().st_mode & 0o777 == 0o700
    public, secret = zmq.auth.load_certificate(folder / "client.key_secret")
    assert zmq.auth.load_certificate(folder / "client.key") == (public, None)
    assert_refused(run_rpeak("keys", "new", "client", "--dir", folder), "client.key exists")
    assert zmq.auth.load_certificate(folder / "client.key_secret") == (public, secret)
    assert not (folder / "new.key").exists()


def test_only_listed_clients_send_or_receive(guarded, folder):
    keys = keys_of(folder, "client")
    with (
        rpeak.subscribe(guarded.events, until_end=True, timeout=WAIT_S, keys=keys) as events,
        zmq.Context() as context,
    ):
        context.linger = 0
        outsiders = []
        for client, server in ((None, None), ("stranger", "worker"), ("client", "stranger")):
            for kind, endpoint in ((zmq.PUSH, guarded.samples), (zmq.SUB, guarded.events)):
                socket = context.socket(kind)
                if client:
                    keys_of(folder, client, server)._apply(socket)
                failures = socket.get_monitor_socket(
                    zmq.EVENT_DISCONNECTED, f"inproc://{len(outsiders)}"
                )
                if kind == zmq.SUB:
                    socket.subscribe("")
                socket.connect(endpoint)
                if kind == zmq.PUSH and socket.poll(0, zmq.POLLOUT):
                    socket.send(message("outsider", pulses(5, 1)), zmq.NOBLOCK)
                assert failures.poll(WAIT_S * 1000)
                socket.disable_monitor()
                failures.close()
                outsiders.append(socket)
        with rpeak.Producer(guarded.samples, stream="insider", fs=250, keys=keys) as out:
            out.send(pulses(5, 1))
        assert [event.stream for event in events] == ["insider"]
        for socket in outsiders:
            with socket:
                assert not socket.poll(0)


@pytest.mark.parametrize(("client", "cause"), [(None, "needs keys"), ("stranger", "not admit")])
def test_a_refused_client_is_told_why(guarded, folder, client, cause):
    options = {"keys": client and keys_of(folder, client), "timeout": WAIT_S}
    with pytest.raises(rpeak.InputError, match=cause):
        next(rpeak.subscribe(guarded.events, **options))
    with (
        rpeak.Producer(guarded.samples, stream="a", fs=250, **options) as out,
        pytest.raises(rpeak.InputError, match=cause),
    ):
        out.send([0.0])


def test_a_servers_greeting_tells_whether_it_uses_keys(guarded, worker, monkeypatch):
    monkeypatch.setattr(refusals, "_GREETING_WAIT_S", WAIT_S)
    answers = [refusals.server_uses_keys(each.events) for each in (guarded, worker)]
    assert answers == [True, False]


def test_the_worker_logs_each_kind_of_refusal_at_a_limited_rate(guarded, folder):
    for client, server, line in (
        ("stranger", "worker", "refused the unlisted key .{40}; .* --allow"),
        ("client", "stranger", "refused a client whose --server-key"),
    ):
        keys = keys_of(folder, client, server)
        with contextlib.ExitStack() as stack:
            for _ in range(20):
                stack.enter_context(rpeak.subscribe_async(guarded.events, keys=keys))
            guarded.wait_for(line, WAIT_S)
    assert sum("refused" in line for line in guarded.log) < 15


def test_commands_take_keys(guarded, folder):
    keys = ("--key", folder / "client.key_secret", "--server-key", folder / "worker.key")
    replay = ("replay", "simulated", "--seconds", 1, "--speed", 0, "--to", guarded.samples)
    assert run_rpeak(*replay, *keys).returncode == 0
    status = run_rpeak("status", "--from", guarded.events, "--json", "--timeout", WAIT_S, *keys)
    assert "simulated" in [stream["stream"] for stream in json.loads(status.stdout)["streams"]]


def test_the_wrong_kind_of_key_file_is_named(folder, tmp_path):
    with pytest.raises(rpeak.InputError, match="no secret-key"):
        rpeak.Keys(folder / "client.key", folder / "worker.key")
    newer = tmp_path / "newer.key"
    newer.write_text((folder / "worker.key").read_text().replace('"1"', '"2"'))
    with pytest.raises(rpeak.InputError, match="version 2"):
        rpeak.Keys(folder / "client.key_secret", newer)
    assert_refused(run_rpeak("worker", "--key", folder / "worker.key_secret"), "--allow")


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "127.0.0.1.example"])
def test_only_loopback_goes_without_keys(host):
    with pytest.raises(rpeak.InputError, match="--insecure"):
        check_exposure(f"tcp://{host}:1", has_keys=False, insecure=False)
    check_exposure(f"tcp://{host}:1", has_keys=True, insecure=False)
    check_exposure(f"tcp://{host}:1", has_keys=False, insecure=True)
